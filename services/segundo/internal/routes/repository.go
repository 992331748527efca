package routes

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
)

// ledger is what segundo keeps of routes: a copy of admin's records, so that it starts without
// admin, and every source that each route has had, since AMQP cannot list a queue's bindings.
type ledger struct {
	records mongodb.Collection[storedRecord]
	sources mongodb.Collection[source]
}

type storedRecord struct {
	Name   string `bson:"_id"`
	Stamp  int64  `bson:"stamp"`
	Record string `bson:"record"` // JSON
}

// source is "ROUTE key PATTERN" or "ROUTE queue NAME". It is stored before it is bound.
type source struct {
	Text string `bson:"_id"`
}

// past is the sources that a route has had, its present one among them.
type past struct{ keys, queues []string }

func openLedger(s *rec.Store, wbid string) ledger {
	return ledger{mongodb.NewCollection[storedRecord](s.Database(), wbid+"RouteCopies"), mongodb.NewCollection[source](s.Database(), wbid+"RouteSources")}
}

// store passes over a record that is older than the one it has.
func (l ledger) store(ctx context.Context, records []route.Record) error {
	var documents []storedRecord
	for _, r := range latest(records) {
		text, _ := json.Marshal(r) // It was decoded from JSON.
		documents = append(documents, storedRecord{r.Route.Name, r.Stamp, string(text)})
	}
	return l.records.Put(ctx, documents, func(d storedRecord) bson.M { return bson.M{"_id": d.Name, "stamp": bson.M{"$lt": d.Stamp}} })
}

// read takes the sources first. So it never has one that another segundo has just bound without the
// record that asks for it, and never unbinds it as stale.
func (l ledger) read(ctx context.Context) (map[string]past, map[string]route.Record, error) {
	pasts, records := map[string]past{}, map[string]route.Record{}
	err := l.sources.Each(ctx, bson.D{}, options.Find(), func(s source) {
		if words := strings.Fields(s.Text); len(words) == 3 {
			p := pasts[words[0]]
			if words[1] == "key" {
				p.keys = append(p.keys, words[2])
			} else {
				p.queues = append(p.queues, words[2])
			}
			pasts[words[0]] = p
		}
	})
	if err != nil {
		return nil, nil, err
	}
	documents, err := l.records.Find(ctx, bson.D{}, options.Find())
	for _, d := range documents {
		var r route.Record
		if err := json.Unmarshal([]byte(d.Record), &r); err != nil {
			return nil, nil, fmt.Errorf("the copy of the route %s cannot be read: %w", d.Name, err)
		}
		records[d.Name] = r
	}
	return pasts, records, err
}

func (l ledger) note(ctx context.Context, p *plan) error {
	if p.route == nil {
		return nil
	}
	var sources []source
	for _, key := range p.route.Source.Keys {
		sources = append(sources, source{p.route.Name + " key " + key})
	}
	if queue := p.route.Source.Queue; queue != "" {
		sources = append(sources, source{p.route.Name + " queue " + queue})
	}
	_, err := l.sources.Insert(ctx, sources...)
	return err
}
