package routes

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// runner is one route's pool and queues. It implements [worker.Stream].
type runner struct {
	dispatcher
	trouble
	node   *node.Node
	name   string
	queue  bus.Queue
	counts *routeCounts
	plan   atomic.Pointer[plan]
	// declaring serialises declare, so that a starting session cannot bind keys by a plan that has just been replaced.
	declaring sync.Mutex

	// Only the manager's goroutine uses these.
	pool *worker.Pool // nil while it is halted
	stop func()
	// These say how far a deleted route has been cleared away.
	unbound    bool // it gets no new messages
	cleared    bool // its own queue and delay lanes are deleted
	queuesGone bool // its no-route and too-many-hops queues were empty, and are deleted too
}

func newRunner(n *node.Node, name string) *runner {
	return &runner{dispatcher: dispatcher{n.Bus}, node: n, name: name, queue: n.Bus.Queue(queues.Spec(route.QueueKey(name))), counts: &routeCounts{}}
}

// follow switches the route to a plan, and returns how many sessions its pool had before that.
func (r *runner) follow(ctx, life context.Context, p *plan) (sessions int64) {
	r.plan.Store(p)
	r.unbound = false
	r.cleared = false
	r.queuesGone = false
	if p.route == nil {
		r.halt()
		r.clear(ctx, life)
		return 0
	}
	// Declare here, because a paused pool would not. If this fails, a running pool tries again and reports its own error.
	if _, err := r.declare(ctx); err != nil {
		r.node.Log.Warn().Err(err).Str("route", r.name).Msg("the route's queues cannot be set up yet")
	}
	if r.pool == nil {
		r.start(life, p.route.Workers)
		return 0
	}
	sessions = r.pool.Sessions()
	r.pool.Resize(p.route.Workers)
	r.pool.Restart()
	return sessions
}

func (r *runner) start(life context.Context, workers int) {
	r.pool, r.stop = r.node.StartStream(life, worker.Spec{Name: "route", Key: r.queue.Key(), Workers: workers, Stream: r})
}

func (r *runner) halt() {
	if r.pool != nil {
		r.stop()
		r.pool = nil
	}
}

// declare creates the route's missing queues. It binds the source last, so that no message arrives
// before every queue that it may go to exists.
func (r *runner) declare(ctx context.Context) (*plan, error) {
	r.declaring.Lock()
	defer r.declaring.Unlock()
	p := r.plan.Load()
	if p.route == nil {
		return p, r.rebind(ctx, p)
	}
	addresses := []bus.Address{r.queue.Address(), r.bus.Plain(route.TooManyHopsKey(r.name)).Address()}
	if p.route.NoRoute == "keep" {
		addresses = append(addresses, r.bus.Plain(route.NoRouteKey(r.name)).Address())
	}
	if source := p.route.Source.Queue; source != "" {
		addresses = append(addresses, r.bus.Plain(source).Address())
	}
	for _, to := range p.route.Destinations {
		if to.Key == "" {
			addresses = append(addresses, r.entryAddress(to.Target()))
		}
	}
	for _, address := range addresses {
		if err := address.Create(ctx); err != nil {
			return p, err
		}
	}
	return p, r.rebind(ctx, p)
}

func (r *runner) rebind(ctx context.Context, p *plan) (err error) {
	source := p.source()
	if source.Queue != "" {
		err = r.bus.Plain(source.Queue).Rebind(ctx, []string{event.KeyQueuePrefix + source.Queue}, nil)
	}
	if err == nil {
		err = r.bus.Plain(r.queue.Key()).Rebind(ctx, source.Keys, p.keys)
	}
	return err
}

// Open implements [worker.Stream].
func (r *runner) Open(ctx context.Context) (*bus.Consumer, error) {
	p, err := r.declare(ctx)
	if err != nil {
		return nil, err
	}
	window := r.node.Config.Broker.Prefetch
	if p.route != nil {
		window = p.route.Window
	}
	return r.queue.ConsumeUpTo(ctx, window, p.source().Queue)
}

// clear takes the next step in removing a deleted route. First it unbinds the route. Then it runs a pool
// that turns any waiting messages into dead letters. When a later call still finds no messages, it
// deletes the empty queues.
func (r *runner) clear(ctx, life context.Context) {
	wasUnbound := r.unbound
	_, err := r.declare(ctx)
	r.unbound = err == nil
	backlog := 0
	if err == nil {
		backlog, err = r.queue.Backlog(ctx)
	}
	switch {
	case err != nil:
	case backlog > 0 && r.pool == nil:
		// The pool needs its lanes, and the queue itself may be gone if only the lanes hold messages.
		if err = r.queue.Declare(ctx); err == nil {
			r.start(life, 1)
		}
	case backlog > 0:
	case r.pool != nil:
		r.halt()
	case wasUnbound:
		r.cleared, err = r.remove(ctx)
	}
	if err != nil && life.Err() == nil {
		r.node.LocalLog.Warn().Err(err).Str("route", r.name).Msg("a deleted route cannot be cleared away yet")
	}
}

// remove deletes the route's queues, except those that hold messages.
func (r *runner) remove(ctx context.Context) (gone bool, err error) {
	gone, err = r.queue.RemoveIfIdle(ctx)
	if !gone {
		return false, err
	}
	noRoute, err := r.bus.Plain(route.NoRouteKey(r.name)).RemoveIfIdle(ctx)
	tooManyHops, hopsErr := r.bus.Plain(route.TooManyHopsKey(r.name)).RemoveIfIdle(ctx)
	r.queuesGone = noRoute && tooManyHops
	return err == nil && hopsErr == nil, cmp.Or(err, hopsErr)
}
