package routes

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/pkg/event"
)

const (
	segundoService = "segundo"
	// stepInterval is how soon a segundo that missed a change gets it.
	stepInterval = 3 * time.Second
	// syncPatience is how long a segundo has to put a change in force.
	syncPatience = 8 * time.Second
	// recordsPerSync keeps a request of the largest routes within its limit.
	recordsPerSync = 64
)

// picture is the routes as they are stored, configured and running.
type picture struct {
	stored     map[string]route.Record
	configured []route.Definition
	reports    []route.Report
	// silent says why each other segundo has no report.
	silent []string
}

// keepInStep reads nothing while no segundo runs.
func (g *registry) keepInStep(ctx context.Context) {
	node.Every(ctx, stepInterval, func() {
		if nodes := segundos(g.roster.Running()); len(nodes) > 0 {
			_, _ = g.survey(ctx, nodes, true) // It is tried again, and the pools report an outage.
		}
	})
}

func segundos(nodes []cluster.Report) (names []string) {
	for _, n := range nodes {
		if n.Service == segundoService && n.State.Alive() {
			names = append(names, n.Node)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

func (g *registry) look(ctx context.Context) (*picture, error) {
	nodes, err := g.roster.RollCall(ctx)
	if err != nil {
		return nil, err
	}
	return g.survey(ctx, segundos(nodes), false)
}

// survey gives each segundo the records that it lacks, and takes its report.
func (g *registry) survey(ctx context.Context, nodes []string, brief bool) (*picture, error) {
	stored, err := g.read(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, syncPatience)
	defer cancel()
	reports, errs := make([]route.Report, len(nodes)), make([]error, len(nodes))
	var asking sync.WaitGroup
	for at, name := range nodes {
		asking.Go(func() { reports[at], errs[at] = g.sync(ctx, name, stored, brief) })
	}
	asking.Wait()
	p := &picture{stored: stored, configured: g.node.Config.Routes}
	for at, report := range reports {
		if errs[at] != nil {
			p.silent = append(p.silent, errs[at].Error())
		}
		if report.Node != "" {
			p.reports = append(p.reports, report)
		}
	}
	return p, nil
}

// sync returns the latest report that it got, also with an error.
func (g *registry) sync(ctx context.Context, name string, stored map[string]route.Record, brief bool) (report route.Report, err error) {
	ask := func(records []route.Record) error {
		var next route.Report
		args, err := operator.Encode(route.Sync{Records: records, Brief: brief})
		if err == nil {
			err = cluster.AskNode(ctx, g.node.Bus, name, event.Request{Op: route.OpSync, Args: args}, &next)
		}
		if err == nil {
			report = next
		}
		return err
	}
	err = ask(nil)
	lacking := slices.DeleteFunc(slices.Collect(maps.Values(stored)), func(r route.Record) bool { return r.Stamp <= report.Stamps[r.Route.Name] })
	for records := range slices.Chunk(lacking, recordsPerSync) {
		if err == nil {
			err = ask(records)
		}
	}
	return report, err
}

// statuses lists the routes by name. Where they disagree, what a segundo runs from its config comes
// first, then admin's config while no segundo answers, then what is stored, then what a segundo was once given.
func (p *picture) statuses() []route.Status {
	byName := map[string]route.Status{}
	for _, report := range p.reports {
		for _, s := range report.Routes {
			if _, known := p.stored[s.Name]; s.Origin == route.FromConfig || !known && byName[s.Name].Name == "" {
				byName[s.Name] = s
			}
		}
	}
	for _, d := range p.configured {
		if r, known := p.stored[d.Name]; byName[d.Name].Name == "" && (len(p.reports) == 0 || !known || r.Deleted) {
			byName[d.Name] = route.Status{Name: d.Name, Origin: route.FromConfig, Route: d}
		}
	}
	for name, r := range p.stored {
		if !r.Deleted && byName[name].Name == "" {
			byName[name] = r.Status()
		}
	}
	statuses := slices.SortedFunc(maps.Values(byName), func(a, b route.Status) int { return cmp.Compare(a.Name, b.Name) })
	for at := range statuses {
		p.fill(&statuses[at])
	}
	return statuses
}

// fill adds what the segundos say of a route.
func (p *picture) fill(s *route.Status) {
	s.Nodes, s.Problems, s.Counts = []string{}, slices.Clone(p.silent), route.Counts{Destinations: []route.DestinationCounts{}}
	if compiled, fault := route.Compile(s.Route); fault == nil {
		for _, to := range compiled.Destinations {
			s.Counts.Destinations = append(s.Counts.Destinations, route.DestinationCounts{Name: to.Name})
		}
	}
	for _, report := range p.reports {
		at := slices.IndexFunc(report.Routes, func(running route.Status) bool { return running.Name == s.Name })
		if at < 0 {
			s.Problems = append(s.Problems, report.Node+" does not run it: see its config and its log")
			continue
		}
		running := report.Routes[at]
		s.Nodes = append(s.Nodes, report.Node)
		if s.Counts.Add(running.Counts); running.Origin != s.Origin || running.Version != s.Version || !running.Route.Equal(s.Route) {
			s.Problems = append(s.Problems, report.Node+" runs another definition of it")
		}
		for _, problem := range running.Problems {
			s.Problems = append(s.Problems, fmt.Sprintf("%s: %s", report.Node, problem))
		}
	}
	if r, known := p.stored[s.Name]; known && !r.Deleted && s.Origin == route.FromConfig {
		s.Problems = append(s.Problems, "config takes the place of a stored route of this name; delete that one")
	}
	switch s.State = route.Running; {
	case len(s.Nodes) == 0:
		s.State = route.Unserved
	case len(s.Problems) > 0:
		s.State = route.Troubled
	}
}

func (p *picture) find(name string) (route.Status, error) {
	var names []string
	for _, s := range p.statuses() {
		if names = append(names, s.Name); s.Name == name {
			return s, nil
		}
	}
	if name = clip.Short(name); name == "" {
		return route.Status{}, operator.Invalid("name", "the route's name is needed")
	}
	return route.Status{}, event.Errorf(event.CodeNotFound, "args.name", "there is no route %q%s", name, suggest.Hint(name, names))
}
