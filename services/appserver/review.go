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

// review stops serving the templates that disagree with their tables, and resumes those that agree again. The
// node keeps running, so its other templates are served and its mBroker can fix the table.
func (snap *snapshot) review(ctx context.Context, kind template.Store, log zerolog.Logger) error {
	snap.reviewing.Lock()
	defer snap.reviewing.Unlock()
	for _, t := range snap.templates.In(kind) {
		if !t.Managed {
			continue
		}
		why, err := store.Disagreement(ctx, snap.stores[kind], t)
		if err != nil {
			return err
		}
		switch changed := snap.templates.Close(t, why); {
		case changed && why != "":
			log.Error().Str("template", t.Name).Msg(why)
		case changed:
			log.Info().Str("template", t.Name).Msg("the template agrees with its table now, and is served")
		}
	}
	return nil
}

func (ss *snapshots) review(ctx context.Context, kind template.Store) error {
	snap := ss.acquire()
	defer snap.inUse.RUnlock()
	return snap.review(ctx, kind, ss.node.Log)
}

// keepReviewing reviews the templates periodically. It ignores errors, because the pools report an outage, and
// review again when they resume.
func (ss *snapshots) keepReviewing(ctx context.Context, kind template.Store) {
	node.Every(ctx, reviewInterval, func() {
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		_ = ss.review(ctx, kind)
	})
}
