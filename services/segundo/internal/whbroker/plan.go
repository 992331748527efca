// Package whbroker is the pool that moves records between tiers, and copies them between templates.
package whbroker

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/duration"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/jobs"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

// Pool is the pool's name.
const Pool = "whBroker"

type broker struct{ settings *config.Config }

// Kinds returns the pool's jobs.
func Kinds(settings *config.Config) map[event.Op]jobs.Kind {
	b := broker{settings}
	return map[event.Op]jobs.Kind{
		event.OpWarehouseRun:     {Pool: Pool, Plan: b.planRun, Work: b.move},
		event.OpWarehouseRestore: {Pool: Pool, Plan: b.planRestore, Work: b.move},
		event.OpMigrateRun:       {Pool: Pool, Plan: b.planMigration, Work: b.migrate},
	}
}

// movePlan is the plan of a warehouse.run or a warehouse.restore.
type movePlan struct {
	AgeField string `json:"age_field,omitempty"`
	// Where has filters that must all hold.
	Where         []json.RawMessage `json:"where,omitempty"`
	Legs          []leg             `json:"legs"`
	Missed        []string          `json:"missed,omitempty"`
	AllowDataLoss bool              `json:"allow_data_loss,omitempty"`
}

// leg is one walk of a job: from one tier to another, at one site.
type leg struct {
	Site   string     `json:"site,omitempty"`
	From   event.Tier `json:"from"`
	To     event.Tier `json:"to"`
	Before time.Time  `json:"before,omitzero"`
}

func (l leg) uses(tier event.Tier) bool { return l.From == tier || l.To == tier }

// whyNot returns nil if the site has both of the leg's tiers.
func (l leg) whyNot(site tiers.Site, t *template.Template) *event.Error {
	if cause := site.WhyNoCool(t); cause != nil && l.uses(event.TierCool) {
		return cause
	}
	if l.uses(event.TierCold) {
		return site.WhyNoCold()
	}
	return nil
}

// filter matches the records that a leg moves.
func (p *movePlan) filter(t *template.Template, tenant string, l leg) (*template.Filter, *event.Error) {
	filter, cause := t.Sweeping(tenant, nil)
	for _, where := range p.Where {
		part, fault := t.Sweeping(tenant, where)
		filter = template.AllOf(filter, part)
		cause = cmp.Or(cause, fault)
	}
	if l.Before.IsZero() || cause != nil {
		return filter, cause
	}
	aged, cause := t.Before(p.AgeField, l.Before)
	return template.AllOf(filter, aged), cause
}

// movable reads a request's args, and returns its template if its records can be moved.
func movable(templates *template.Set, r *event.Request, args any) (*template.Template, *event.Error) {
	if cause := operator.ReadArgs(r, args, "template", "where"); cause != nil {
		return nil, cause
	}
	t, cause := templates.Lookup(r.Template)
	if cause != nil {
		return nil, cause
	}
	return t, t.WhyImmovable()
}

func (b broker) planRun(templates *template.Set, r *event.Request) (jobs.Order, *event.Error) {
	var args event.WarehouseArgs
	t, cause := movable(templates, r, &args)
	if cause != nil {
		return jobs.Order{}, cause
	}
	declared := cmp.Or(t.Warehouse, &template.Warehouse{To: event.TierCool})
	before, cause := cutoff(t, args)
	if cause != nil {
		return jobs.Order{}, cause
	}
	plan := &movePlan{AgeField: cmp.Or(args.AgeField, declared.AgeField), AllowDataLoss: args.AllowDataLoss}
	where, cause := t.Sweeping("", r.Where)
	if cause != nil {
		return jobs.Order{}, cause
	}
	if before.IsZero() && (where == nil || args.AgeField != "") {
		return jobs.Order{}, operator.Invalid("older_than", "say which records of %s to move: give older_than, before or a filter, or add [warehouse] to its template", t.Name)
	}
	if declared.Where != nil {
		plan.Where = append(plan.Where, declared.Where)
	}
	live := leg{From: event.TierLive, To: cmp.Or(args.To, declared.To), Before: before}
	cool := leg{From: event.TierCool, To: event.TierCold, Before: before}
	routes := []leg{live}
	switch {
	case live.To != event.TierCool && live.To != event.TierCold:
		return jobs.Order{}, operator.Invalid("to", `to is "cool" or "cold"`)
	case args.From == event.TierLive:
	case args.From == event.TierCool && live.To == event.TierCold:
		routes = []leg{cool}
	case args.From != "":
		return jobs.Order{}, operator.Invalid("from", `from is "live" or, for a job to cold, "cool"`)
	case live.To == event.TierCold:
		// Of two records with one key, the cool one is older. It is archived first, because a restore
		// reads the newest file first and must find the newer record.
		routes = []leg{cool, live}
	case declared.ColdAfter > 0 && args.To == "":
		cool.Before = time.Now().Add(-declared.ColdAfter)
		routes = []leg{live, cool}
	}
	return b.order(t, r, args.JobArgs, plan, routes, args.From == "" && live.To == event.TierCold)
}

// cutoff returns the time before which records are moved, or zero if no age is given. It is fixed
// when the job is planned, so that every attempt moves the same records.
func cutoff(t *template.Template, args event.WarehouseArgs) (time.Time, *event.Error) {
	switch {
	case args.Before != "" && args.OlderThan != "":
		return time.Time{}, operator.Invalid("before", "give before or older_than, not both")
	case args.Before != "":
		for _, layout := range []string{time.DateOnly, time.RFC3339Nano} {
			if before, err := time.Parse(layout, args.Before); err == nil && before.Year() > 1 {
				return before, nil
			}
		}
		return time.Time{}, operator.Invalid("before", "before is a date like 2030-01-31, or an RFC 3339 time")
	case args.OlderThan != "":
		var age duration.Duration
		if err := age.UnmarshalText([]byte(args.OlderThan)); err != nil || age < 0 {
			return time.Time{}, operator.Invalid("older_than", `older_than is an age like "90d" or "12h"`)
		}
		return time.Now().Add(-age.Std()), nil
	case t.Warehouse != nil:
		return time.Now().Add(-t.Warehouse.OlderThan), nil
	}
	return time.Time{}, nil
}

func (b broker) planRestore(templates *template.Set, r *event.Request) (jobs.Order, *event.Error) {
	var args event.RestoreArgs
	t, cause := movable(templates, r, &args)
	if cause != nil {
		return jobs.Order{}, cause
	}
	routes := []leg{{From: event.TierCool, To: event.TierLive}, {From: event.TierCold, To: event.TierLive}}
	switch args.From {
	case "":
	case event.TierCool, event.TierCold:
		routes = []leg{{From: args.From, To: event.TierLive}}
	default:
		return jobs.Order{}, operator.Invalid("from", `from is "cool" or "cold"`)
	}
	return b.order(t, r, args.JobArgs, &movePlan{AllowDataLoss: args.AllowDataLoss}, routes, args.From == "")
}

// order plans a leg for each route at each site. With anySource, a source tier that is not
// configured is skipped instead of refused.
func (b broker) order(t *template.Template, r *event.Request, args event.JobArgs, plan *movePlan, routes []leg, anySource bool) (jobs.Order, *event.Error) {
	sites, missed, cause := tiers.Sites(b.settings, t, r.Tenant)
	plan.Missed = missed
	if cause != nil {
		return jobs.Order{}, cause
	}
	if r.Where != nil {
		plan.Where = append(plan.Where, r.Where)
	}
	var summary []string
	for _, route := range routes {
		if _, cause := plan.filter(t, r.Tenant, route); cause != nil {
			return jobs.Order{}, cause
		}
		legs := len(plan.Legs)
		for _, site := range sites {
			route.Site = site
			if cause := route.whyNot(tiers.SiteOf(b.settings, route.Site), t); cause == nil {
				plan.Legs = append(plan.Legs, route)
			} else if !anySource || route.From == event.TierLive || len(plan.Legs) == 0 && route.From == event.TierCold {
				return jobs.Order{}, cause
			}
		}
		if len(plan.Legs) > legs {
			summary = append(summary, plan.describe(route))
		}
	}
	return jobs.Order{JobArgs: args, Template: t.Name, Writes: t.Name, Summary: strings.Join(summary, "; ") + describeWhere(plan.Where...), Plan: plan}, nil
}

func (p *movePlan) describe(l leg) string {
	if l.Before.IsZero() {
		return fmt.Sprintf("%s to %s", l.From, l.To)
	}
	return fmt.Sprintf("%s to %s, %s before %s", l.From, l.To, cmp.Or(p.AgeField, "created"), l.Before.UTC().Format(time.RFC3339))
}

func describeWhere(filters ...json.RawMessage) (text string) {
	for _, where := range filters {
		if where != nil {
			text += ", where " + clip.Short(string(where))
		}
	}
	return text
}
