package admin

import (
	"context"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin/internal/graphbroker"
	"github.com/beds-go/beds/services/admin/internal/syslogbroker"
)

const (
	retirePause    = 5 * time.Second
	declareTimeout = 10 * time.Second
)

// declareLogQueues declares the log queue together with the queues of the enabled side pools. Events that
// were spooled before admin's first start then reach the side pools too.
func declareLogQueues(n *node.Node) {
	var sides []bus.Queue
	settings := n.Config.Admin
	if settings.Pools.AdminGraphBroker > 0 {
		sides = append(sides, n.Bus.Queue(queues.Spec(queues.KeyLogGraph)))
	}
	if settings.Pools.AdminSyslogBroker > 0 && settings.Syslog.Target != "" {
		sides = append(sides, n.Bus.Queue(queues.Spec(queues.KeyLogSyslog)))
	}
	ctx, cancel := context.WithTimeout(context.Background(), declareTimeout)
	defer cancel()
	_ = n.Bus.Queue(queues.Spec(event.KeyLog)).DeclareWithSides(ctx, sides) // Each pool declares its queue again, and reports a fault.
}

// addSeries adds adminGraphBroker. An admin with that pool off still answers log.series.
func addSeries(n *node.Node, s *rec.Store, series *graphbroker.Series) {
	settings := n.Config.Admin
	pool := addSidePool(n, worker.Spec{
		Name: "adminGraphBroker", Key: queues.KeyLogGraph, Workers: settings.Pools.AdminGraphBroker, Probe: node.Probe(s), Handle: series.Handle,
	})
	if pool != nil {
		n.AddBackground(func(ctx context.Context) { series.Retain(ctx, pool, n.LocalLog) })
	}
}

// addSyslog adds adminSyslogBroker, if there is a target.
func addSyslog(n *node.Node) error {
	settings := n.Config.Admin
	spec := worker.Spec{Name: "adminSyslogBroker", Key: queues.KeyLogSyslog}
	if settings.Syslog.Target != "" {
		forwarder, err := syslogbroker.New(settings.Syslog)
		if err != nil {
			return err
		}
		n.OnStop(forwarder.Close)
		spec.Workers = settings.Pools.AdminSyslogBroker
		spec.Probe = forwarder.Probe
		spec.Handle = forwarder.Handle
	}
	addSidePool(n, spec)
	return nil
}

// addSidePool adds a pool that gets a copy of every log event. If the pool is off, it returns nil and
// retires the pool's old queue, which would otherwise keep filling.
func addSidePool(n *node.Node, spec worker.Spec) *worker.Pool {
	spec.IDMember = "event_id"
	spec.Log = n.LocalLog
	pool := n.AddPool(spec)
	if pool == nil {
		n.AddBackground(func(ctx context.Context) { retire(ctx, n, spec) })
	} else {
		declareLogQueues(n)
	}
	return pool
}

// retire stops a side pool's queue from receiving log events. It retries until it succeeds, the error is
// permanent, or ctx ends.
func retire(ctx context.Context, n *node.Node, spec worker.Spec) {
	queue := n.Bus.Queue(queues.Spec(spec.Key))
	for {
		left, err := queue.Retire(ctx)
		if err == nil && left > 0 {
			n.Log.Warn().Str("queue", queue.Name()).Int("messages", left).
				Msgf("%s is off, so its queue takes no more log events; those in it wait until it is on again", spec.Name)
		}
		if err == nil || ctx.Err() != nil {
			return
		}
		n.LocalLog.Warn().Str("queue", queue.Name()).Err(err).Msgf("%s is off, and its queue may still be filling", spec.Name)
		if bus.Permanent(err) || !retry.Sleep(ctx, retirePause) {
			return
		}
	}
}
