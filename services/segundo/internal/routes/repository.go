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

// repository is what segundo stores about routes. It keeps a copy of admin's records, so that it can
// start without admin. It also keeps every source that each route has had, because AMQP cannot list
// a queue's bindings.
type repository struct {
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

// sourceHistory is every source that a route has had, including its current one.
type sourceHistory struct{ keys, queues []string }

func newRepository(s *rec.Store, wbid string) repository {
	return repository{mongodb.NewCollection[storedRecord](s.Database(), wbid+"RouteCopies"), mongodb.NewCollection[source](s.Database(), wbid+"RouteSources")}
}

// store saves the records, except any that is older than the one already stored.
func (repo repository) store(ctx context.Context, records []route.Record) error {
	var documents []storedRecord
	for _, r := range latest(records) {
		text, _ := json.Marshal(r) // It was decoded from JSON.
		documents = append(documents, storedRecord{r.Route.Name, r.Stamp, string(text)})
	}
	return repo.records.Put(ctx, documents, func(d storedRecord) bson.M { return bson.M{"_id": d.Name, "stamp": bson.M{"$lt": d.Stamp}} })
}

// read returns each route's source history and record, by name. It reads the sources first. In the other
// order it could see a source that another segundo has just bound, but not the record that asks for
// it, and would unbind it as stale.
func (repo repository) read(ctx context.Context) (map[string]sourceHistory, map[string]route.Record, error) {
	histories := map[string]sourceHistory{}
	records := map[string]route.Record{}
	err := repo.sources.Each(ctx, bson.D{}, options.Find(), func(s source) {
		if words := strings.Fields(s.Text); len(words) == 3 {
			history := histories[words[0]]
			if words[1] == "key" {
				history.keys = append(history.keys, words[2])
			} else {
				history.queues = append(history.queues, words[2])
			}
			histories[words[0]] = history
		}
	})
	if err != nil {
		return nil, nil, err
	}
	documents, err := repo.records.Find(ctx, bson.D{}, options.Find())
	for _, d := range documents {
		var r route.Record
		if err := json.Unmarshal([]byte(d.Record), &r); err != nil {
			return nil, nil, fmt.Errorf("the copy of the route %s cannot be read: %w", d.Name, err)
		}
		records[d.Name] = r
	}
	return histories, records, err
}

// recordSources adds a plan's sources to its route's history.
func (repo repository) recordSources(ctx context.Context, p *plan) error {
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
	_, err := repo.sources.Insert(ctx, sources...)
	return err
}
