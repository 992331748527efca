package appserver

import (
	"context"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/services/appserver/internal/intake"
	"github.com/beds-go/beds/services/appserver/internal/relay"
)

// flushPatience is how long a node that stops goes on publishing its last events.
const flushPatience = 2 * time.Second

// addRelays comes before the first edition is opened, whose stores wake them.
func (es *snapshots) addRelays(metrics *relay.Metrics) {
	n := es.node
	es.relays = map[template.Store]*relay.Relay{}
	for _, kind := range es.kinds {
		source := relay.Source{
			Name: intake.Lane(string(kind), es.tenant),
			With: func(ctx context.Context, work func(store.Outbox) error) error {
				return es.with(kind, func(s store.Store) error {
					if err := s.Prepared(ctx); err != nil {
						return err
					}
					return work(s)
				})
			},
			Tracked: func() bool {
				return slices.ContainsFunc(es.current.Load().templates.In(kind), (*template.Template).Tracked)
			},
		}
		es.relays[kind] = relay.New(source, n.Bus, metrics, n.Log)
		n.AddTask(es.relays[kind].Run)
	}
}

func (es *snapshots) flushRelays() {
	ctx, cancel := context.WithTimeout(context.Background(), flushPatience)
	defer cancel()
	for _, r := range es.relays {
		r.Flush(ctx)
	}
}
