package admin

import (
	"context"
	"time"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/node"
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

// declareLogQueues lets the events that were spooled before admin's first start reach the side pools too.
func declareLogQueues(n *node.Node) {
	var sides []bus.Queue
	settings := n.Config.Admin
	if settings.Pools.AdminGraphBroker > 0 {
		sides = append(sides, n.Bus.Queue(bus.KeyLogGraph))
	}
	if settings.Pools.AdminSyslogBroker > 0 && settings.Syslog.Target != "" {
		sides = append(sides, n.Bus.Queue(bus.KeyLogSyslog))
	}
	ctx, cancel := context.WithTimeout(context.Background(), declareTimeout)
	defer cancel()
	_ = n.Bus.Queue(event.KeyLog).DeclareWithSides(ctx, sides) // Each pool declares its queue again, and reports a fault.
}

// addSeries adds adminGraphBroker. The series can be asked also where that pool is off.
func addSeries(n *node.Node, s *rec.Store, series *graphbroker.Series) {
	settings := n.Config.Admin
	pool := addSidePool(n, worker.Spec{
		Name: "adminGraphBroker", Key: bus.KeyLogGraph, Workers: settings.Pools.AdminGraphBroker, Probe: node.Probe(s), Handle: series.Handle,
	})
	if pool != nil {
		n.AddTask(func(ctx context.Context) { series.Retain(ctx, pool, n.LocalLog) })
	}
}

// addSyslog adds adminSyslogBroker, if there is a target.
func addSyslog(n *node.Node) error {
	settings := n.Config.Admin
	spec := worker.Spec{Name: "adminSyslogBroker", Key: bus.KeyLogSyslog}
	if settings.Syslog.Target != "" {
		forwarder, err := syslogbroker.New(settings.Syslog)
		if err != nil {
			return err
		}
		n.OnStop(forwarder.Close)
		spec.Workers, spec.Probe, spec.Handle = settings.Pools.AdminSyslogBroker, forwarder.Probe, forwarder.Handle
	}
	addSidePool(n, spec)
	return nil
}

// addSidePool returns nil for a pool that is off, whose old queue is then kept from filling.
func addSidePool(n *node.Node, spec worker.Spec) *worker.Pool {
	spec.IDMember, spec.Log = "event_id", n.LocalLog
	pool := n.AddPool(spec)
	if pool == nil {
		n.AddTask(func(ctx context.Context) { retire(ctx, n, spec) })
	} else {
		declareLogQueues(n)
	}
	return pool
}

func retire(ctx context.Context, n *node.Node, spec worker.Spec) {
	queue := n.Bus.Queue(spec.Key)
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
