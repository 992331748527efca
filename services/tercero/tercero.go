// Package tercero is the node that keeps users (uBroker) and their login sessions (sBroker).
package tercero

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/node/sweeper"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/tercero/internal/account"
	"github.com/beds-go/beds/services/tercero/internal/sbroker"
	"github.com/beds-go/beds/services/tercero/internal/ubroker"
)

const (
	sweepInterval    = time.Minute
	minSweepInterval = 100 * time.Millisecond
)

// Run serves until ctx ends, then drains and returns nil.
func Run(ctx context.Context, settings *config.Config, options node.Options) error {
	return node.Run(ctx, settings, node.Service{
		Name: "tercero", OpsListen: settings.Tercero.OpsListen, DrainTimeout: settings.Tercero.DrainTimeout.Std(),
		Check: settings.CheckTercero, DedupWindow: settings.Tercero.DedupWindow.Std(), SetUp: setUp,
	}, options)
}

func setUp(n *node.Node) error {
	settings := n.Config.Tercero
	accounts, err := account.Open(settings, n.Config.ID.WBID, n.Operated)
	if err != nil {
		return err
	}
	n.OnStop(accounts.Store.Close)
	add := func(name string, workers int, in intake) *worker.Pool {
		return n.AddRequestPool(worker.Spec{Name: name, Key: in.key, Workers: workers, Probe: node.Probe(accounts), Handle: in.handle})
	}
	users := ubroker.Pool{Accounts: accounts}
	sessions := sbroker.Pool{Accounts: accounts}
	add("uBroker", settings.Pools.UBroker, intake{key: event.KeyUserRead, ops: users.Reads()})
	writers := add("uBroker", settings.Pools.UBroker, intake{key: event.KeyUserWrite, ops: users.Writes()})
	add("sBroker", settings.Pools.SBroker, intake{key: event.KeySessionRead, ops: sessions.Reads(), verify: sessions.Verify})
	add("sBroker", settings.Pools.SBroker, intake{key: event.KeySessionWrite, ops: sessions.Writes()})

	n.AddBackground(func(ctx context.Context) { accounts.BuildIndexes(ctx, n.Log) })
	if writers != nil {
		n.AddBackground(func(ctx context.Context) {
			sweeper.Run(ctx, accounts.Store.Sweep, writers, n.Bus.Queue(queues.Spec(event.KeySessionWrite)), settings.DedupWindow.Std(), n.Log)
		})
	}
	n.AddBackground(func(ctx context.Context) {
		node.Every(ctx, max(min(sweepInterval, settings.SessionIdle.Std()), minSweepInterval), func() {
			if err := accounts.SweepExpired(ctx); err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrUnreachable) {
				n.Log.Warn().Err(err).Msg("ended sessions could not be swept")
			}
		})
	})
	return nil
}
