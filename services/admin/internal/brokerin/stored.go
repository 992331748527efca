package brokerin

import (
	"context"
	"encoding/json"
	"maps"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/cluster"
)

// syncTimeout limits how long a slow MongoDB can delay cluster.status.
const syncTimeout = 3 * time.Second

type storedEntry struct {
	Run    string    `bson:"_id"`
	Rank   int64     `bson:"rank"`
	Report string    `bson:"report"` // JSON
	Gone   time.Time `bson:"gone,omitempty"`
}

// Sync stores what this admin has learnt, and reads what others have.
func (r *NodeRegistry) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	if err := r.save(ctx); err != nil {
		return err
	}
	if err := r.loadFacts(ctx); err != nil {
		return err
	}
	// An entry that is missing from MongoDB was forgotten by another admin, but only if it had been stored
	// before this read. So the candidates are noted first.
	r.mu.Lock()
	missing := maps.Clone(r.byRun)
	maps.DeleteFunc(missing, func(_ string, e *entry) bool { return e.saved == 0 })
	r.mu.Unlock()
	stored, err := r.entries.Find(ctx, bson.D{}, options.Find())
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range stored {
		delete(missing, s.Run)
		if report, err := cluster.ReadReport([]byte(s.Report)); err == nil {
			e := r.byRun[s.Run]
			if e == nil {
				e = &entry{changes: 1, saved: 1}
				r.byRun[s.Run] = e
			}
			if s.Rank > rank(&e.report) {
				e.report = report
			}
			if !s.Gone.IsZero() && e.saved == e.changes {
				e.gone = s.Gone.UTC()
			}
		}
	}
	for run := range missing {
		delete(r.byRun, run)
	}
	return nil
}

// save writes only what has changed, so a steady cluster costs MongoDB nothing.
func (r *NodeRegistry) save(ctx context.Context) error {
	r.mu.Lock()
	var facts []fact
	for f, stored := range r.facts {
		if !stored {
			facts = append(facts, f)
		}
	}
	var entries []storedEntry
	changes := map[*entry]int{}
	for run, e := range r.byRun {
		if e.changes > e.saved {
			report, _ := json.Marshal(e.report) // It was decoded from JSON.
			entries = append(entries, storedEntry{run, rank(&e.report), string(report), e.gone})
			changes[e] = e.changes
		}
	}
	dropped := r.dropped
	r.dropped = nil
	r.mu.Unlock()

	err := r.write(ctx, facts, entries, dropped)
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.dropped = append(r.dropped, dropped...)
		return err
	}
	for _, f := range facts {
		r.facts[f] = true
	}
	for e, count := range changes {
		e.saved = max(e.saved, count)
	}
	return nil
}

func (r *NodeRegistry) write(ctx context.Context, facts []fact, entries []storedEntry, dropped []string) error {
	if len(dropped) > 0 {
		if err := r.entries.Delete(ctx, bson.D{{Key: "_id", Value: bson.M{"$in": dropped}}}); err != nil {
			return err
		}
	}
	if _, err := r.known.Insert(ctx, facts...); err != nil {
		return err
	}
	return r.entries.Put(ctx, entries, func(e storedEntry) bson.M { return bson.M{"_id": e.Run, "rank": bson.M{"$lte": e.Rank}} })
}
