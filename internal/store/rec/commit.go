package rec

import (
	"context"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// writeGroups is a round's last part. A step that it does not end goes round again.
func (s *Store) writeGroups(ctx context.Context, t *template.Template, groups []*group, now time.Time) error {
	var inserting, replacing []*group
	var inserts []bson.Raw
	var replacements []mongo.WriteModel
	room := loadedBytes
	for _, g := range groups {
		next := g.plan(t, now, &room)
		switch {
		case len(g.steps) == 0:
		case g.old.raw == nil:
			inserting, inserts = append(inserting, g), append(inserts, next)
		default:
			asRead := bson.D{{Key: idField, Value: g.key}, {Key: revisionField, Value: g.old.revision}}
			replacing, replacements = append(replacing, g), append(replacements, mongo.NewReplaceOneModel().SetFilter(asRead).SetReplacement(next))
		}
	}
	// Replacements go first: they may free a unique value that an insert takes.
	if len(replacing) > 0 {
		matched, duplicates, err := s.collection(t).Write(ctx, replacements...)
		if err != nil {
			return err
		}
		// The server says only how many matched. If not all did, the next round's read says which.
		s.conclude(ctx, t, replacing, duplicates, matched+len(duplicates) == len(replacing))
	}
	duplicates, err := s.collection(t).Insert(ctx, inserts...)
	if err == nil {
		s.conclude(ctx, t, inserting, duplicates, true)
	}
	return err
}

// plan applies as many of the group's steps as can share a write, leaves only those in it, and
// returns the document that results. room is the bytes of replies that the round may still make.
func (g *group) plan(t *template.Template, now time.Time, room *int) bson.Raw {
	next := document{record: g.old.record, revision: newRevision(), sequence: g.old.sequence}
	carried, moved, taken := g.old.raw, false, 0
	for _, st := range g.steps {
		if *room < 0 || taken > 0 && (st.alone || g.steps[0].alone) {
			break
		}
		record, result := st.apply(g.old.revision, next.record, now)
		// A unique index must see each value that the record takes, or a conflict would go unnoticed.
		moves := (record != nil || next.record != nil) && t.MovesUniqueValue(next.record, record)
		if moves && moved || t.Tracked() && result.Reply.Count > 0 && !next.track(st, record, now, room) {
			break
		}
		if record == nil {
			carried = nil
		}
		st.tried, st.result, st.mayHaveRun = next.revision, result, true
		next.record, moved, taken = record, moved || moves, taken+1
		next.last = append(next.last, newOutcome(st.name, st.write.Fingerprint, result.Outcome, next.revision, now))
		for _, text := range result.Reply.Records {
			*room -= len(text)
		}
	}
	// The claim of a step that is put off is no longer new: a copy may run before its next round.
	for _, st := range g.steps[taken:] {
		st.mayHaveRun = true
	}
	if g.steps = g.steps[:taken]; taken == 0 {
		return nil
	}
	g.next, g.planned = next.record, load{g.key, next.revision, next.events}
	return next.encode(t, g.key, carried, now)
}

// apply returns the record that the step leaves, and its result.
func (st *step) apply(revision int64, old template.Record, now time.Time) (template.Record, store.Result) {
	c := st.write.Change
	if st.refusal != nil && (st.refusedAt == revision || st.settling) {
		return old, store.Refusal(st.refusal)
	}
	if c.Where != nil && (old == nil || !c.Where.Matches(old)) {
		return old, (&store.ResultBuilder{Change: c}).Result(nil)
	}
	next, refusal := c.Apply(st.key, old, now)
	if refusal != nil {
		return old, store.Refusal(refusal)
	}
	return next, store.Changed(c, old, next)
}

// conclude ends the steps of the groups that are known to have been written.
func (s *Store) conclude(ctx context.Context, t *template.Template, groups []*group, duplicates map[int]string, othersWritten bool) {
	for at, g := range groups {
		complaint, refused := duplicates[at]
		for _, st := range g.steps {
			switch {
			case !refused && othersWritten:
				st.write.Result, st.done = st.result, true
			case !refused || !g.read:
			case len(g.steps) == 1:
				st.refusal, st.refusedAt, st.alone = store.Duplicate(t, s.collidingIndex(ctx, t, g, complaint)), g.old.revision, true
			default:
				st.alone = true
			}
		}
	}
}

// collidingIndex finds the unique index that refused a write, which a server need not name. If it
// was the key's own, the document has changed and the refusal will not stand.
func (s *Store) collidingIndex(ctx context.Context, t *template.Template, g *group, complaint string) *template.Index {
	if index := store.NamedIndex(t, complaint); index != nil || g.next == nil {
		return index
	}
	for _, index := range t.Indexes {
		if !index.Unique {
			continue
		}
		same := &template.Filter{Op: template.And}
		for _, sort := range index.Sorts {
			same.Parts = append(same.Parts, &template.Filter{Op: template.In, Field: sort.Field, Values: []template.Value{g.next[sort.Field.Index]}})
		}
		found := false
		// An error here costs only the index's name.
		_ = s.eachMatch(ctx, t, same, options.Find().SetProjection(projection(t, nil)), func(document bson.Raw) error {
			key, _ := document.Lookup(idField).StringValueOK()
			found = found || key != g.key
			return nil
		})
		if found {
			return &index
		}
	}
	return nil
}
