package template

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// Rollup says how a read-only template is computed from another.
//
// Its table holds several runs side by side. A run's rows have its number, and are seen only once
// its header is there: a row that has the number negated. That one insert publishes the run.
type Rollup struct {
	Source   *Template
	Where    *Filter // of the source
	Schedule *Schedule

	where              []byte // as declared
	groups, measures   []term
	id, run, published *Field
}

// term is a function of a source field, and the rollup's field that holds the result.
type term struct {
	function      string
	source, field *Field
}

// Run is a published run. One that has no Tenant is every tenant's.
type Run struct {
	Number    int64
	Tenant    string
	Published time.Time
}

// runDigits is the length of a run's number, in hexadecimal, at the start of its keys and cursors.
const runDigits = 16

func (r Run) prefix() string { return fmt.Sprintf("%0*x", runDigits, r.Number) }

// Header returns the row that publishes a run.
func (t *Template) Header(run Run) Record {
	r := t.NewRecord()
	r[t.Key.Index], r[t.Rollup.run.Index], r[t.Rollup.published.Index] = TextValue(run.prefix()), IntValue(-run.Number), IntValue(run.Published.UnixMilli())
	if run.Tenant != "" {
		r[t.Tenant.Index] = TextValue(run.Tenant)
	}
	return r
}

// RunOf is the reverse of Header.
func (t *Template) RunOf(header Record) Run {
	run := Run{Number: -header[t.Rollup.run.Index].Int, Published: time.UnixMilli(header[t.Rollup.published.Index].Int)}
	if t.Tenant != nil {
		run.Tenant = header[t.Tenant.Index].Text
	}
	return run
}

// Headers returns the query for the headers, newest first: those that a tenant reads from, or all.
func (t *Template) Headers(tenant string, limit int) *Query {
	where := test(t.Rollup.run, Less, IntValue(0))
	if t.Tenant != nil && tenant != "" {
		where = all(where, oneOf(t.Tenant, TextValue(tenant), Value{}))
	}
	return &Query{Template: t, Where: where, Page: where, Order: t.TotalOrder([]Sort{{Field: t.Rollup.run}}), Limit: limit}
}

// HeaderOf matches a run's header.
func (t *Template) HeaderOf(number int64) *Filter { return test(t.Rollup.run, In, IntValue(-number)) }

// Outdated matches the rows, within a run's tenant, of all the runs before it but some.
func (t *Template) Outdated(by Run, kept []int64) *Filter {
	f := t.Rollup.run
	where := all(test(f, Greater, IntValue(0)), test(f, Less, IntValue(by.Number)), t.tenantScope(by.Tenant).filter)
	if len(kept) == 0 {
		return where
	}
	numbers := make([]Value, len(kept))
	for at, number := range kept {
		numbers[at] = IntValue(number)
	}
	return all(where, not(test(f, In, numbers...)))
}

// Reading is what a fetch of a rollup needs beside its [Query].
type Reading struct {
	Tenant string
	// Run is the one that the cursor belongs to, or 0 for the latest.
	Run int64
	// ID is set for a fetch by key.
	ID string
}

// newRollupQuery makes a key a condition, since it names a row only within a run. Rows come in the
// order of their groups, unless the request has another.
func (t *Template) newRollupQuery(r *event.Request, scope accessScope) (*Query, *event.Error) {
	if r.Tier == event.TierCool {
		return nil, invalid("tier", "%s is a rollup, which sums up live and cool records together", t.Name)
	}
	plain, reading := *r, &Reading{Tenant: scope.tenant}
	var cause *event.Error
	if reading.ID, cause = parseKey(r.Key, "key"); cmp.Or(CheckMembers(r), cause) != nil {
		return nil, cmp.Or(CheckMembers(r), cause)
	}
	if reading.ID != "" {
		plain.Key, plain.Where = nil, append(rawjson.AppendString([]byte(`{"id":`), reading.ID), '}')
	}
	if len(r.Order) == 0 {
		plain.Order = nil
		for _, g := range t.Rollup.groups {
			plain.Order = append(plain.Order, g.field.Path)
		}
	}
	if r.Cursor != "" {
		var err error
		if reading.Run, err = strconv.ParseInt(r.Cursor[:min(runDigits, len(r.Cursor))], 16, 64); err != nil || reading.Run <= 0 || len(r.Cursor) <= runDigits {
			return nil, invalid("cursor", "cursor is not one that a fetch returned")
		}
		plain.Cursor = r.Cursor[runDigits:]
	}
	q, cause := t.newQuery(&plain, scope)
	if cause == nil {
		q.Reading = reading
	}
	return q, cause
}

// InRun returns the plain query for a run's rows, and what to put before its cursor.
func (q *Query) InRun(number int64) (_ *Query, cursorPrefix string) {
	within, run := *q, test(q.Template.Rollup.run, In, IntValue(number))
	within.Reading, within.Where = nil, all(run, q.Where)
	if within.Page = within.Where; q.Page != q.Where {
		within.Page = all(run, q.Page)
	}
	return &within, Run{Number: number}.prefix()
}

// describeRollup leaves out the fields and indexes that only keep runs apart.
func (t *Template) describeRollup(d *event.Description) {
	d.RollupOf, d.Indexes = t.Rollup.Source.Name, nil
	d.Fields = slices.DeleteFunc(d.Fields, func(f event.FieldDescription) bool { return f.Hidden })
}
