package routes

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

// askTimeout bounds the wait for admin as the node starts.
const askTimeout = 5 * time.Second

// view is a snapshot of the routes for other goroutines to read. It is never changed once it is published.
type view struct {
	stamps     map[string]int64
	routes     []runningRoute
	queues     []cluster.Watched
	forwarders map[string]*forwarder
}

type runningRoute struct {
	plan   *plan
	pool   *worker.Pool
	counts *routeCounts
}

func (m *manager) publish() {
	v := &view{stamps: map[string]int64{}, forwarders: maps.Clone(m.forwarders)}
	for name, record := range m.stored {
		v.stamps[name] = record.Stamp
	}
	for _, queue := range m.former {
		v.queues = append(v.queues, cluster.Watched{Key: queue, Role: cluster.FormerSource})
	}
	for _, name := range slices.Sorted(maps.Keys(m.runners)) {
		r := m.runners[name]
		p := r.plan.Load()
		if !r.queuesGone {
			v.queues = append(v.queues, cluster.Watched{Key: route.NoRouteKey(name), Role: cluster.NoRoute}, cluster.Watched{Key: route.TooManyHopsKey(name), Role: cluster.TooManyHops})
		}
		if p.route == nil {
			continue
		}
		v.routes = append(v.routes, runningRoute{p, r.pool, r.counts})
		if p.route.Source.Queue != "" {
			v.queues = append(v.queues, cluster.Watched{Key: p.route.Source.Queue, Role: cluster.Source, Pool: r.queue.Key()})
		}
		for _, to := range p.route.Destinations {
			if to.Queue != "" && to.Remote == "" {
				v.queues = append(v.queues, cluster.Watched{Key: to.Queue, Role: cluster.Destination})
			}
		}
	}
	m.view.Store(v)
}

// sync serves [route.OpSync].
func (m *manager) sync(ctx context.Context, r *event.Request) (event.Reply, error) {
	// Unknown members are allowed. A later release's record may have more, and its format says whether they matter.
	var args route.Sync
	if r.Args != nil && json.Unmarshal(r.Args, &args) != nil {
		return event.Reply{}, event.Errorf(event.CodeInvalid, "args", "%s takes stored routes as its args", r.Op)
	}
	if len(args.Records) > 0 {
		if err := m.change(ctx, args.Records); err != nil {
			return event.Reply{}, err
		}
	}
	v := m.view.Load()
	report := route.Report{Node: m.node.Name, Stamps: v.stamps, Remotes: m.node.Config.RemoteNames()}
	for _, s := range v.routes {
		if !args.Brief {
			status := s.plan.status
			status.Counts = s.counts.read()
			status.Problems = append(v.problems(s), silentKeys(s.plan.source(), m.node.Templates())...)
			report.Routes = append(report.Routes, status)
		}
	}
	return operator.Records(report)
}

// change passes records to the manager's goroutine, and waits until it has applied them.
func (m *manager) change(ctx context.Context, records []route.Record) error {
	ctx, cancel := context.WithTimeout(ctx, changeTimeout)
	defer cancel()
	c := change{records, make(chan error, 1)}
	for changes := m.changes; ; changes = nil {
		select {
		case changes <- c:
		case err := <-c.done:
			return err
		case <-ctx.Done():
			return errors.New("the node is stopping, or busy with an earlier change")
		}
	}
}

func (v *view) problems(s runningRoute) (problems []string) {
	if err := s.pool.Err(); err != nil {
		problems = append(problems, err.Error())
	}
	for _, to := range s.plan.route.Destinations {
		if to.Remote == "" && to.Key == "" && to.Delay == 0 && to.Due == "" {
			continue
		}
		// The forwarder that this destination's copies may pass through, and its name in a problem.
		key := queues.KeyDue
		what := queues.KeyDue
		if to.Remote != "" {
			key = route.StagingKey(to.Remote)
			what = "the remote " + to.Remote
		}
		if f := v.forwarders[key]; f == nil {
			problems = append(problems, what+" is not in this node's configuration, so its copies wait")
		} else if err := f.pool.Err(); err != nil {
			problems = append(problems, fmt.Sprintf("%s: %v", what, err))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(problems)))
}

// silentKeys returns a problem for each source pattern that matches changes which no template publishes.
func silentKeys(source route.Source, templates *template.Set) (problems []string) {
	for _, pattern := range source.Keys {
		words := strings.Split(pattern, ".")
		if len(words) < 2 || words[0] != "chg" || words[1] == "*" || words[1] == "#" {
			continue
		}
		if !slices.ContainsFunc(templates.All(), func(t *template.Template) bool { return t.Name == words[1] && t.Changes }) {
			problems = append(problems, fmt.Sprintf("nothing is published on %s: no template named %s, in that letter case, has changes = true", pattern, words[1]))
		}
	}
	return problems
}

// askAdmin fetches the stored routes, so that the node does not run an old version of one that changed
// while it was down. If no admin answers, the node runs its own copies, and the first admin to start
// sends it the changes.
func (m *manager) askAdmin(life context.Context) (records []route.Record) {
	ctx, cancel := context.WithTimeout(life, askTimeout)
	defer cancel()
	nodes, _ := cluster.RollCall(ctx, m.node.Bus, nil)
	for _, n := range nodes {
		if n.Service == cluster.AdminService && cluster.AskNode(ctx, m.node.Bus, n.Node, event.Request{Op: route.OpStored}, &records) == nil {
			return records
		}
	}
	return nil
}
