package routes

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// maxRoutes keeps a list of the largest routes within one message.
	maxRoutes     = 200
	parallelLooks = 4
)

func (g *registry) list(ctx context.Context, r *event.Request) (event.Reply, error) {
	if cause := operator.ReadArgs(r, &struct{}{}); cause != nil {
		return event.Reply{}, cause
	}
	p, err := g.look(ctx)
	if err != nil {
		return event.Reply{}, err
	}
	return g.answer(ctx, p.statuses()...)
}

// answer adds how many messages wait for each route.
func (g *registry) answer(ctx context.Context, statuses ...route.Status) (event.Reply, error) {
	var looks errgroup.Group
	looks.SetLimit(parallelLooks)
	for at := range statuses {
		looks.Go(func() error { return g.countWaiting(ctx, &statuses[at]) })
	}
	if err := looks.Wait(); err != nil {
		return event.Reply{}, err
	}
	return operator.Records(statuses...)
}

func (g *registry) countWaiting(ctx context.Context, s *route.Status) error {
	own, _, err := g.node.Bus.Queue(route.QueueKey(s.Name)).Depth(ctx)
	if s.Waiting = own.Messages + own.Delayed; err != nil || s.Route.Source.Queue == "" {
		return err
	}
	source, _, err := g.node.Bus.Plain(s.Route.Source.Queue).Depth(ctx)
	s.Waiting += source.Messages
	return err
}

func (g *registry) named(ctx context.Context, name string) (route.Status, error) {
	p, err := g.look(ctx)
	if err != nil {
		return route.Status{}, err
	}
	return p.find(name)
}

func (g *registry) show(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args route.Named
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return event.Reply{}, cause
	}
	s, err := g.named(ctx, args.Name)
	if err != nil {
		return event.Reply{}, err
	}
	return g.answer(ctx, s)
}

func (g *registry) test(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args route.TestArgs
	if cause := operator.ReadArgs(r, &args); cause != nil {
		return event.Reply{}, cause
	}
	if (args.Name == "") == (args.Route == nil) {
		return event.Reply{}, operator.Invalid("name", "%s takes a route's name or its definition, and not both", r.Op)
	}
	if args.Route == nil {
		s, err := g.named(ctx, args.Name)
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

// change stores what decide returns, if anything, and records who asked. It returns the picture once
// the segundos that answer have put it in force.
func (g *registry) change(ctx context.Context, r *event.Request, deleted bool, decide func(*picture) (*route.Definition, error)) (*picture, error) {
	g.changing.Lock()
	defer g.changing.Unlock()
	p, err := g.look(ctx)
	if err != nil {
		return nil, err
	}
	d, err := decide(p)
	if d == nil {
		return p, err
	}
	err = g.write(ctx, p, r, *d, deleted)
	if g.node.Operated(ctx, node.Operation{Request: r, Args: r.Args, Err: err}); err != nil {
		return nil, err
	}
	return g.look(ctx)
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

func (g *registry) set(ctx context.Context, r *event.Request) (event.Reply, error) {
	var d route.Definition
	if cause := operator.ReadArgs(r, &d, "if_version"); cause != nil {
		return event.Reply{}, cause
	}
	if _, fault := route.Compile(d); fault != nil {
		return event.Reply{}, fault.Refusal("args.")
	}
	p, err := g.change(ctx, r, false, func(p *picture) (*route.Definition, error) {
		old := p.stored[d.Name]
		stands := old.Stamp != 0 && !old.Deleted && old.Route.Equal(d)
		if stands && old.Request == r.ID {
			return nil, nil
		}
		if err := g.admit(p, r, &d); err != nil || stands {
			return nil, err
		}
		return &d, nil
	})
	if err != nil {
		return event.Reply{}, err
	}
	s, err := p.find(d.Name)
	if err != nil {
		return event.Reply{}, err
	}
	return g.answer(ctx, s)
}

// admit checks a route against the others. A remote counts if admin or any segundo has it.
func (g *registry) admit(p *picture, r *event.Request, d *route.Definition) error {
	var others []route.Definition
	var current route.Status
	for _, s := range p.statuses() {
		if s.Name == d.Name {
			current = s
		} else {
			others = append(others, s.Route)
		}
	}
	remotes := g.node.Config.RemoteNames()
	for _, report := range p.reports {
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

func (g *registry) delete(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args route.Named
	if cause := operator.ReadArgs(r, &args, "if_version"); cause != nil {
		return event.Reply{}, cause
	}
	last := route.Status{Name: args.Name, Origin: route.FromStore}
	p, err := g.change(ctx, r, true, func(p *picture) (_ *route.Definition, err error) {
		old := p.stored[args.Name]
		if old.Deleted && old.Request == r.ID {
			return nil, nil
		}
		if last, err = p.find(args.Name); err != nil {
			return nil, err
		}
		// A stored route that config hides can still be deleted.
		if last.Origin == route.FromConfig && (old.Stamp == 0 || old.Deleted) {
			return nil, inConfig(args.Name)
		} else if last.Origin == route.FromConfig {
			last = old.Status()
		} else if err = g.countWaiting(ctx, &last); err != nil {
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
	if last.State, last.Nodes, last.Problems = route.Deleted, []string{}, p.silent; len(p.reports) == 0 {
		last.Problems = append(last.Problems, "no segundo answers, so its source stays bound until one starts")
	}
	return operator.Records(last)
}
