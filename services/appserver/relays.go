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

// flushTimeout is how long a stopping node keeps publishing its last events.
const flushTimeout = 2 * time.Second

// addRelays starts a relay for each store. Call it before opening the first snapshot, whose stores wake the
// relays.
func (ss *snapshots) addRelays(metrics *relay.Metrics) {
	n := ss.node
	ss.relays = map[template.Store]*relay.Relay{}
	for _, kind := range ss.kinds {
		source := relay.Source{
			Name: intake.Lane(string(kind), ss.tenant),
			With: func(ctx context.Context, work func(store.Outbox) error) error {
				return ss.with(kind, func(s store.Store) error {
					if err := s.Prepared(ctx); err != nil {
						return err
					}
					return work(s)
				})
			},
			Tracked: func() bool {
				return slices.ContainsFunc(ss.current.Load().templates.In(kind), (*template.Template).Tracked)
			},
		}
		ss.relays[kind] = relay.New(source, n.Bus, metrics, n.Log)
		n.AddBackground(ss.relays[kind].Run)
	}
}

func (ss *snapshots) flushRelays() {
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	for _, r := range ss.relays {
		r.Flush(ctx)
	}
}
