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
	// syncInterval is how soon a segundo that missed a change gets it.
	syncInterval = 3 * time.Second
	// syncTimeout is how long a segundo has to apply a change.
	syncTimeout = 8 * time.Second
	// recordsPerSync keeps a sync request within the size limit, even if its routes are as large as can
	// be.
	recordsPerSync = 64
)

// snapshot is the routes at one moment: as they are stored, configured and running.
type snapshot struct {
	stored     map[string]route.Record
	configured []route.Definition
	reports    []route.Report
	// silent has the error of each segundo that could not be synced.
	silent []string
}

// keepInSync sends the stored routes to the running segundos until ctx ends. It does not read MongoDB
// while no segundo runs.
func (reg *registry) keepInSync(ctx context.Context) {
	node.Every(ctx, syncInterval, func() {
		if nodes := segundos(reg.nodes.Running()); len(nodes) > 0 {
			_, _ = reg.survey(ctx, nodes, true) // It is tried again, and the pools report an outage.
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

// takeSnapshot makes a roll call, and surveys the segundos that answer.
func (reg *registry) takeSnapshot(ctx context.Context) (*snapshot, error) {
	nodes, err := reg.nodes.RollCall(ctx)
	if err != nil {
		return nil, err
	}
	return reg.survey(ctx, segundos(nodes), false)
}

// survey gives each segundo the records that it lacks, and takes its report.
func (reg *registry) survey(ctx context.Context, nodes []string, brief bool) (*snapshot, error) {
	stored, err := reg.read(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	reports := make([]route.Report, len(nodes))
	errs := make([]error, len(nodes))
	var asking sync.WaitGroup
	for at, name := range nodes {
		asking.Go(func() { reports[at], errs[at] = reg.sync(ctx, name, stored, brief) })
	}
	asking.Wait()
	snap := &snapshot{stored: stored, configured: reg.node.Config.Routes}
	for at, report := range reports {
		if errs[at] != nil {
			snap.silent = append(snap.silent, errs[at].Error())
		}
		if report.Node != "" {
			snap.reports = append(snap.reports, report)
		}
	}
	return snap, nil
}

// sync asks one segundo for its report, and sends it the records that it lacks. Even with an error, it
// returns the last report that it got.
func (reg *registry) sync(ctx context.Context, name string, stored map[string]route.Record, brief bool) (report route.Report, err error) {
	ask := func(records []route.Record) error {
		var next route.Report
		args, err := operator.Encode(route.Sync{Records: records, Brief: brief})
		if err == nil {
			err = cluster.AskNode(ctx, reg.node.Bus, name, event.Request{Op: route.OpSync, Args: args}, &next)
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

// statuses lists the routes by name. If several sources define a name, the first of these wins: a
// segundo's config, admin's config (only while no segundo answers), the stored route, and a route that a
// segundo still runs from an earlier sync.
func (snap *snapshot) statuses() []route.Status {
	byName := map[string]route.Status{}
	for _, report := range snap.reports {
		for _, s := range report.Routes {
			if _, known := snap.stored[s.Name]; s.Origin == route.FromConfig || !known && byName[s.Name].Name == "" {
				byName[s.Name] = s
			}
		}
	}
	for _, d := range snap.configured {
		if r, known := snap.stored[d.Name]; byName[d.Name].Name == "" && (len(snap.reports) == 0 || !known || r.Deleted) {
			byName[d.Name] = route.Status{Name: d.Name, Origin: route.FromConfig, Route: d}
		}
	}
	for name, r := range snap.stored {
		if !r.Deleted && byName[name].Name == "" {
			byName[name] = r.Status()
		}
	}
	statuses := slices.SortedFunc(maps.Values(byName), func(a, b route.Status) int { return cmp.Compare(a.Name, b.Name) })
	for at := range statuses {
		snap.fill(&statuses[at])
	}
	return statuses
}

// fill adds what the segundos say of a route.
func (snap *snapshot) fill(s *route.Status) {
	s.Nodes = []string{}
	s.Problems = slices.Clone(snap.silent)
	s.Counts = route.Counts{Destinations: []route.DestinationCounts{}}
	if compiled, fault := route.Compile(s.Route); fault == nil {
		for _, to := range compiled.Destinations {
			s.Counts.Destinations = append(s.Counts.Destinations, route.DestinationCounts{Name: to.Name})
		}
	}
	for _, report := range snap.reports {
		at := slices.IndexFunc(report.Routes, func(running route.Status) bool { return running.Name == s.Name })
		if at < 0 {
			s.Problems = append(s.Problems, report.Node+" does not run it: see its config and its log")
			continue
		}
		running := report.Routes[at]
		s.Nodes = append(s.Nodes, report.Node)
		s.Counts.Add(running.Counts)
		if running.Origin != s.Origin || running.Version != s.Version || !running.Route.Equal(s.Route) {
			s.Problems = append(s.Problems, report.Node+" runs another definition of it")
		}
		for _, problem := range running.Problems {
			s.Problems = append(s.Problems, fmt.Sprintf("%s: %s", report.Node, problem))
		}
	}
	if r, known := snap.stored[s.Name]; known && !r.Deleted && s.Origin == route.FromConfig {
		s.Problems = append(s.Problems, "config takes the place of a stored route of this name; delete that one")
	}
	switch {
	case len(s.Nodes) == 0:
		s.State = route.Unserved
	case len(s.Problems) > 0:
		s.State = route.Troubled
	default:
		s.State = route.Running
	}
}

func (snap *snapshot) find(name string) (route.Status, error) {
	var names []string
	for _, s := range snap.statuses() {
		names = append(names, s.Name)
		if s.Name == name {
			return s, nil
		}
	}
	name = clip.Short(name)
	if name == "" {
		return route.Status{}, operator.Invalid("name", "the route's name is needed")
	}
	return route.Status{}, event.Errorf(event.CodeNotFound, "args.name", "there is no route %q%s", name, suggest.Hint(name, names))
}
