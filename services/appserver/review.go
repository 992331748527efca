package appserver

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
)

// reviewInterval lets a node notice a change to its tables well within [store.Settle].
const reviewInterval = store.Settle / 3

// review closes the templates that disagree with their tables, and opens those that no longer do.
// The node goes on, so that its other templates are served and its mBroker can mend the table.
func (e *snapshot) review(ctx context.Context, kind template.Store, log zerolog.Logger) error {
	e.reviewing.Lock()
	defer e.reviewing.Unlock()
	for _, t := range e.templates.In(kind) {
		if !t.Managed {
			continue
		}
		why, err := store.Disagreement(ctx, e.stores[kind], t)
		if err != nil {
			return err
		}
		switch changed := e.templates.Close(t, why); {
		case changed && why != "":
			log.Error().Str("template", t.Name).Msg(why)
		case changed:
			log.Info().Str("template", t.Name).Msg("the template agrees with its table now, and is served")
		}
	}
	return nil
}

func (es *snapshots) review(ctx context.Context, kind template.Store) error {
	e := es.acquire()
	defer e.inUse.RUnlock()
	return e.review(ctx, kind, es.node.Log)
}

// keepReviewing passes over an error: an outage is the pools' to report, and they review on resuming.
func (es *snapshots) keepReviewing(ctx context.Context, kind template.Store) {
	node.Every(ctx, reviewInterval, func() {
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		_ = es.review(ctx, kind)
	})
}
