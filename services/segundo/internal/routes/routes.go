// Package routes runs the routes of config and those that admin stores.
//
// Each route has a pool. A copy that is delayed, or bound for a remote, gets a header that says where
// it is going. A forwarder then delivers it by that header, even if its route is changed or deleted.
package routes

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// retryInterval is how often a failed change is tried again, and a deleted route's queues are checked.
	retryInterval = 2 * time.Second
	// changeTimeout bounds a change's waits for MongoDB and RabbitMQ.
	changeTimeout = time.Minute
	// settleTimeout is how long a change waits for its pools to consume.
	settleTimeout = 3 * time.Second
	settlePoll    = 10 * time.Millisecond
)

// manager starts, changes and stops routes so that they match config and the repository.
type manager struct {
	node       *node.Node
	repository repository
	counts     *countsByRoute
	// changes carries each batch of records to the one goroutine that starts and stops pools.
	changes chan change

	// Only that goroutine uses these.
	runners    map[string]*runner
	forwarders map[string]*forwarder // by key
	stored     map[string]route.Record
	former     []string // queues that are no longer sources
	started    bool

	unready atomic.Pointer[error]
	view    atomic.Pointer[view]
}

type change struct {
	records []route.Record
	done    chan error
}

// Add gives a segundo its routes. own is its database.
func Add(n *node.Node, own *rec.Store) error {
	m := &manager{
		node: n, repository: newRepository(own, n.Config.ID.WBID), counts: &countsByRoute{}, changes: make(chan change),
		runners: map[string]*runner{}, forwarders: map[string]*forwarder{},
	}
	m.view.Store(&view{})
	m.unready.Store(new(errors.New("the routes are starting")))
	remotes := map[string]*bus.Bus{}
	for _, name := range n.Config.RemoteNames() {
		remote, err := bus.Open(n.Config.RemoteBroker(name), n.Name, zerolog.Nop()) // Its forwarder reports an outage.
		if err != nil {
			return fmt.Errorf("remotes.%s: %w", name, err)
		}
		remotes[name] = remote
		n.OnStop(func() { remote.Close(context.Background()) })
	}
	n.Metrics.MustRegister(m.counts)
	n.SetExtra(m)
	n.AddControl(route.OpSync, m.sync)
	n.AddBackground(func(life context.Context) {
		for name, remote := range remotes {
			m.forward(life, route.StagingKey(name), remote)
		}
		m.run(life)
	})
	return nil
}

// Unready implements [node.Extra].
func (m *manager) Unready() error { return *m.unready.Load() }

// Queues implements [node.Extra].
func (m *manager) Queues() []cluster.Watched { return m.view.Load().queues }

// forward starts the forwarder of a queue. remote is nil for the due queue.
func (m *manager) forward(life context.Context, key string, remote *bus.Bus) *worker.Pool {
	f := &forwarder{dispatcher: dispatcher{m.node.Bus}, queue: m.node.Bus.Queue(queues.Spec(key)), remote: remote, counts: m.counts, log: m.node.Log, window: m.node.Config.Broker.Prefetch}
	f.targets.Store(new([]string))
	f.pool, f.stop = m.node.StartStream(life, worker.Spec{Name: "forwarder", Key: key, Workers: 1, Stream: f})
	m.forwarders[key] = f
	return f.pool
}

// run applies each change until life ends, and retries one that fails.
func (m *manager) run(life context.Context) {
	defer m.stop()
	pending := m.askAdmin(life)
	applyErr := errors.New("not yet tried")
	for tick := time.After(0); ; {
		var done chan error
		select {
		case <-life.Done():
			return
		case c := <-m.changes:
			pending = append(pending, c.records...)
			done = c.done
		case <-tick:
			tick = time.After(retryInterval)
			m.cleanUp(life)
			if applyErr == nil {
				continue
			}
		}
		before := applyErr
		applyErr = m.apply(life, pending)
		if applyErr == nil {
			pending = nil
		} else {
			pending = latest(pending)
			if life.Err() == nil && (before == nil || before.Error() != applyErr.Error()) {
				m.node.Log.Warn().Err(applyErr).Msg("routes cannot be started or changed for now; those that run go on")
			}
		}
		if m.started {
			m.unready.Store(new(error))
		} else {
			m.unready.Store(new(fmt.Errorf("the routes cannot start: %w", applyErr)))
		}
		if done != nil {
			done <- applyErr
		}
	}
}

// latest keeps each name's newest record.
func latest(records []route.Record) []route.Record {
	byName := map[string]route.Record{}
	for _, r := range records {
		if r.Stamp > byName[r.Route.Name].Stamp {
			byName[r.Route.Name] = r
		}
	}
	return slices.Collect(maps.Values(byName))
}

func (m *manager) stop() {
	var stopping sync.WaitGroup
	for _, r := range m.runners {
		stopping.Go(r.halt)
	}
	for _, f := range m.forwarders {
		stopping.Go(f.stop)
	}
	stopping.Wait()
}

// apply stores the records, and then makes every route match config and the repository.
func (m *manager) apply(life context.Context, records []route.Record) error {
	ctx, cancel := context.WithTimeout(life, changeTimeout)
	defer cancel()
	if err := m.repository.store(ctx, records); err != nil {
		return err
	}
	histories, stored, err := m.repository.read(ctx)
	if err != nil {
		return err
	}
	plans, err := m.plan(ctx, histories, stored)
	if err != nil {
		return err
	}
	sessions := map[*worker.Pool]int64{}
	if len(plans) > 0 && m.forwarders[queues.KeyDue] == nil {
		sessions[m.forward(life, queues.KeyDue, nil)] = 0
	}
	for _, name := range slices.Sorted(maps.Keys(plans)) {
		p := plans[name]
		r := m.runners[name]
		if r == nil {
			r = newRunner(m.node, name)
		} else if r.plan.Load().same(p) {
			continue
		}
		if err := m.repository.recordSources(ctx, p); err != nil {
			return err
		}
		m.runners[name] = r
		if p.route == nil {
			m.counts.byRoute.Delete(name)
		} else {
			r.counts.setDestinations(p.route)
			m.counts.byRoute.Store(name, r.counts)
		}
		before := r.follow(ctx, life, p)
		if r.pool != nil {
			sessions[r.pool] = before
		}
	}
	m.prepareRemotes(plans, sessions)
	former := formerSources(plans, histories)
	for _, queue := range former {
		if !slices.Contains(m.former, queue) {
			if err := m.node.Bus.Plain(queue).Rebind(ctx, nil, []string{event.KeyQueuePrefix + queue}); err != nil {
				return err
			}
		}
	}
	settle(ctx, sessions)
	m.started = true
	m.stored = stored
	m.former = former
	m.publish()
	return nil
}

// prepareRemotes has each remote's forwarder make the queues that the routes name there.
func (m *manager) prepareRemotes(plans map[string]*plan, sessions map[*worker.Pool]int64) {
	byKey := map[string][]string{}
	for _, p := range plans {
		for _, to := range p.status.Route.Destinations {
			byKey[route.StagingKey(to.Remote)] = append(byKey[route.StagingKey(to.Remote)], to.Queue)
		}
	}
	for key, f := range m.forwarders {
		queues := slices.Compact(slices.Sorted(slices.Values(byKey[key])))
		previous := *f.targets.Swap(&queues)
		if !slices.Equal(queues, previous) {
			sessions[f.pool] = f.pool.Sessions()
			f.pool.Restart()
		}
	}
}

// settle waits briefly until each pool is paused, or is consuming in a later session than the given one.
// A pool that does not get there gives the reason in its report.
func settle(ctx context.Context, sessions map[*worker.Pool]int64) {
	ctx, cancel := context.WithTimeout(ctx, settleTimeout)
	defer cancel()
	for pool, before := range sessions {
		for !pool.Paused() && (pool.Sessions() <= before || !pool.Consuming()) && retry.Sleep(ctx, settlePoll) {
		}
	}
}

// cleanUp clears away what is left of deleted routes.
func (m *manager) cleanUp(life context.Context) {
	ctx, cancel := context.WithTimeout(life, changeTimeout)
	defer cancel()
	for _, r := range m.runners {
		if r.plan.Load().route == nil && !r.cleared {
			r.clear(ctx, life)
			if r.queuesGone && m.started {
				m.publish()
			}
		}
	}
}
