package routes

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// maxRoutes keeps a list of the largest routes within one message.
	maxRoutes      = 200
	parallelCounts = 4
)

func (reg *registry) list(ctx context.Context, r *event.Request) (event.Reply, error) {
	if cause := operator.ReadArgs(r, &struct{}{}); cause != nil {
		return event.Reply{}, cause
	}
	snap, err := reg.takeSnapshot(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	return reg.answer(ctx, snap.statuses()...)
}

// answer counts the messages that wait for each route, and returns the statuses as a reply.
func (reg *registry) answer(ctx context.Context, statuses ...route.Status) (event.Reply, error) {
	var counts errgroup.Group
	counts.SetLimit(parallelCounts)
	for at := range statuses {
		counts.Go(func() error { return reg.countWaiting(ctx, &statuses[at]) })
	}
	if err := counts.Wait(); err != nil {
		return event.Reply{}, err
	}
	return operator.Records(statuses...)
}

func (reg *registry) countWaiting(ctx context.Context, s *route.Status) error {
	own, _, err := reg.node.Bus.Queue(queues.Spec(route.QueueKey(s.Name))).Depth(ctx)
	s.Waiting = own.Messages + own.Delayed
	if err != nil || s.Route.Source.Queue == "" {
		return err
	}
	source, _, err := reg.node.Bus.Plain(s.Route.Source.Queue).Depth(ctx)
	s.Waiting += source.Messages
	return err
}

func (reg *registry) named(ctx context.Context, name string) (route.Status, error) {
	snap, err := reg.takeSnapshot(ctx)
	if err != nil {
		return route.Status{}, err
	}
	return snap.find(name)
}

func (reg *registry) show(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args route.Named
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return event.Reply{}, cause
	}
	s, err := reg.named(ctx, args.Name)
	if err != nil {
		return event.Reply{}, err
	}
	return reg.answer(ctx, s)
}

func (reg *registry) test(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args route.TestArgs
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return event.Reply{}, cause
	}
	if (args.Name == "") == (args.Route == nil) {
		return event.Reply{}, operator.Invalid("name", "%s takes a route's name or its definition, and not both", r.Op)
	}
	if args.Route == nil {
		s, err := reg.named(ctx, args.Name)
		if err != nil {
			return event.Reply{}, err
		}
		args.Route = &s.Route
	}
	compiled, fault := route.Compile(*args.Route)
	if fault != nil {
		return event.Reply{}, fault.Refusal("args.route.")
	}
	trial, cause := compiled.Try(args.Message, time.Now())
	if cause != nil {
		return event.Reply{}, cause
	}
	return operator.Records(trial)
}

// change stores the definition that decide returns, and audits the request. If decide returns nil, nothing
// is stored. The snapshot that change returns is taken after the running segundos have applied the change.
func (reg *registry) change(ctx context.Context, r *event.Request, deleted bool, decide func(*snapshot) (*route.Definition, error)) (*snapshot, error) {
	reg.changing.Lock()
	defer reg.changing.Unlock()
	snap, err := reg.takeSnapshot(ctx)
	if err != nil {
		return nil, err
	}
	d, err := decide(snap)
	if d == nil {
		return snap, err
	}
	err = reg.write(ctx, snap, r, *d, deleted)
	reg.node.Operated(ctx, node.Operation{Request: r, Args: r.Args, Err: err})
	if err != nil {
		return nil, err
	}
	return reg.takeSnapshot(ctx)
}

func checkVersion(r *event.Request, name string, version int64) error {
	if r.IfVersion != nil && *r.IfVersion != version {
		return event.Errorf(event.CodeVersionMismatch, "if_version", "the route %s is at version %d, not %d", name, version, *r.IfVersion)
	}
	return nil
}

func inConfig(name string) error {
	return event.Errorf(event.CodeConflict, "args.name", "the route %s is defined in config; change it there, and restart segundo", name)
}

func (reg *registry) set(ctx context.Context, r *event.Request) (event.Reply, error) {
	var d route.Definition
	if cause := operator.ReadArgs(r, &d, "if_version"); cause != nil {
		return event.Reply{}, cause
	}
	if _, fault := route.Compile(d); fault != nil {
		return event.Reply{}, fault.Refusal("args.")
	}
	snap, err := reg.change(ctx, r, false, func(snap *snapshot) (*route.Definition, error) {
		old := snap.stored[d.Name]
		unchanged := old.Stamp != 0 && !old.Deleted && old.Route.Equal(d)
		if unchanged && old.Request == r.ID {
			// This is a repeat of the request that stored the route.
			return nil, nil
		}
		if err := reg.admit(snap, r, &d); err != nil || unchanged {
			return nil, err
		}
		return &d, nil
	})
	if err != nil {
		return event.Reply{}, err
	}
	s, err := snap.find(d.Name)
	if err != nil {
		return event.Reply{}, err
	}
	return reg.answer(ctx, s)
}

// admit checks a route against the other routes, the limit on their number, and if_version. It may name
// any remote that is configured in admin or in a segundo.
func (reg *registry) admit(snap *snapshot, r *event.Request, d *route.Definition) error {
	var others []route.Definition
	var current route.Status
	for _, s := range snap.statuses() {
		if s.Name == d.Name {
			current = s
		} else {
			others = append(others, s.Route)
		}
	}
	remotes := reg.node.Config.RemoteNames()
	for _, report := range snap.reports {
		remotes = slices.Concat(remotes, report.Remotes)
	}
	switch fault := d.CheckAmong(others, remotes); {
	case current.Origin == route.FromConfig:
		return inConfig(d.Name)
	case fault != nil:
		return fault.Refusal("args.")
	case current.Name == "" && len(others) >= maxRoutes:
		return event.Errorf(event.CodeTooLarge, "", "there are %d routes, which is the limit", len(others))
	}
	return checkVersion(r, d.Name, current.Version)
}

func (reg *registry) delete(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args route.Named
	if cause := operator.ReadArgs(r, &args, "if_version"); cause != nil {
		return event.Reply{}, cause
	}
	last := route.Status{Name: args.Name, Origin: route.FromStore}
	snap, err := reg.change(ctx, r, true, func(snap *snapshot) (_ *route.Definition, err error) {
		old := snap.stored[args.Name]
		if old.Deleted && old.Request == r.ID {
			return nil, nil
		}
		if last, err = snap.find(args.Name); err != nil {
			return nil, err
		}
		// A stored route that config hides can still be deleted.
		if last.Origin == route.FromConfig && (old.Stamp == 0 || old.Deleted) {
			return nil, inConfig(args.Name)
		} else if last.Origin == route.FromConfig {
			last = old.Status()
		} else if err = reg.countWaiting(ctx, &last); err != nil {
			return nil, err
		}
		if err = checkVersion(r, args.Name, last.Version); err != nil {
			return nil, err
		}
		return &route.Definition{Name: args.Name}, nil
	})
	if err != nil {
		return event.Reply{}, err
	}
	last.State = route.Deleted
	last.Nodes = []string{}
	last.Problems = snap.silent
	if len(snap.reports) == 0 {
		last.Problems = append(last.Problems, "no segundo answers, so its source stays bound until one starts")
	}
	return operator.Records(last)
}
