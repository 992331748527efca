package routes

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// runner is one route's pool and queues. It implements [worker.Stream].
type runner struct {
	dispatcher
	trouble
	node  *node.Node
	name  string
	queue bus.Queue
	tally *routeCounts
	plan  atomic.Pointer[plan]
	// declaring keeps a session that starts from binding by a plan that has just been replaced.
	declaring sync.Mutex

	// These are the manager's.
	pool *worker.Pool // nil while it is halted
	stop func()
	// How far a deleted route has been cleared away: at the last, no queue of it holds a message.
	unbound, cleared, traceless bool
}

func newRunner(n *node.Node, name string) *runner {
	return &runner{dispatcher: dispatcher{n.Bus}, node: n, name: name, queue: n.Bus.Queue(route.QueueKey(name)), tally: &routeCounts{}}
}

// follow puts a plan in force, and returns how many sessions the pool had before it.
func (r *runner) follow(ctx, life context.Context, p *plan) (sessions int64) {
	r.plan.Store(p)
	r.unbound, r.cleared, r.traceless = false, false, false
	if p.route == nil {
		r.halt()
		r.clear(ctx, life)
		return 0
	}
	// A paused pool would not do this. Any other says so if it fails too, and tries again.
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

// declare makes what is missing, and binds the source last, when all that it leads to is there.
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
			addresses = append(addresses, r.firstStop(to.Target()))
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

// clear takes one step in removing a deleted route. It is unbound; a pool makes dead letters of what
// waits; and once a later step still finds nothing, its empty queues go.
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
		// The pool's lanes, and the queue itself if only they are left.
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

// remove keeps each queue that holds messages.
func (r *runner) remove(ctx context.Context) (gone bool, err error) {
	gone, err = r.queue.RemoveIfIdle(ctx)
	if !gone {
		return false, err
	}
	noRoute, err := r.bus.Plain(route.NoRouteKey(r.name)).RemoveIfIdle(ctx)
	tooManyHops, second := r.bus.Plain(route.TooManyHopsKey(r.name)).RemoveIfIdle(ctx)
	r.traceless = noRoute && tooManyHops
	return err == nil && second == nil, cmp.Or(err, second)
}
