package routes

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/beds-go/beds/internal/route"
)

// plan is the desired state of a route. It is never changed once a runner has it.
type plan struct {
	// route is nil if the route is deleted.
	route *route.Route
	// status is the part of the route's status that is known without running it.
	status route.Status
	// keys are all the patterns that the route has ever had. Those that it no longer has are unbound.
	keys []string
}

func (p *plan) same(other *plan) bool {
	return (p.route == nil) == (other.route == nil) && reflect.DeepEqual(p.status, other.status)
}

func (p *plan) source() route.Source {
	if p.route == nil {
		return route.Source{}
	}
	return p.route.Source
}

// plan works out every route that this node is to run or clear away.
func (m *manager) plan(ctx context.Context, histories map[string]sourceHistory, stored map[string]route.Record) (map[string]*plan, error) {
	plans := map[string]*plan{}
	broken := map[string]bool{}
	add := func(s route.Status, format int) {
		r, fault := route.Compile(s.Route)
		broken[s.Name] = fault != nil || format > route.Format
		if broken[s.Name] {
			m.node.Log.Error().Str("route", s.Name).Int("format", format).Str("fault", fmt.Sprint(fault)).
				Msg("this release cannot run the route as it is defined now, and leaves it as it was")
			return
		}
		plans[s.Name] = &plan{route: r, status: s}
	}
	for _, d := range m.node.Config.Routes {
		add(route.Status{Name: d.Name, Origin: route.FromConfig, Route: d}, route.Format)
	}
	for name, r := range stored {
		if !r.Deleted && plans[name] == nil {
			add(r.Status(), r.Format)
		}
	}
	for name := range histories {
		if plans[name] != nil || broken[name] {
			continue
		}
		if gone, err := m.isGone(ctx, name, stored[name].Deleted); err != nil {
			return nil, err
		} else if gone {
			plans[name] = &plan{}
		}
	}
	for name, p := range plans {
		p.keys = histories[name].keys
	}
	return plans, nil
}

// formerSources lists the queues that a planned route once had as its source, and that no route has now.
func formerSources(plans map[string]*plan, histories map[string]sourceHistory) (queues []string) {
	for name := range plans {
		queues = append(queues, histories[name].queues...)
	}
	for _, p := range plans {
		queues = slices.DeleteFunc(queues, func(queue string) bool { return queue == p.source().Queue })
	}
	return slices.Compact(slices.Sorted(slices.Values(queues)))
}

// isGone reports whether to clear away a route that has run before but is not defined on this node.
// A deleted route is gone. A route that was removed from config is gone only if no node consumes it
// when this one starts. So in a rolling change, the last segundo to restart clears it away.
func (m *manager) isGone(ctx context.Context, name string, deleted bool) (bool, error) {
	if deleted || m.started {
		return deleted, nil
	}
	depth, exists, err := m.node.Bus.Plain(route.QueueKey(name)).Depth(ctx)
	if exists && depth.Consumers == 0 {
		m.node.Log.Warn().Str("route", name).Int("messages", depth.Messages).Msg("the route is no longer in config, so it is unbound, and what waits for it becomes dead letters")
	}
	return depth.Consumers == 0, err
}
