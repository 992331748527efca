package template

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// Rollup says how a read-only template is computed from another.
//
// Its table holds several runs side by side, and each row has its run's number. Readers see a run only
// once it has a header, which is a row with the negative of that number. So one insert publishes a run.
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

// Run is one published computation of a rollup. If Tenant is empty, it covers every tenant.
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
	r[t.Key.Index] = TextValue(run.prefix())
	r[t.Rollup.run.Index] = IntValue(-run.Number)
	r[t.Rollup.published.Index] = IntValue(run.Published.UnixMilli())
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

// Outdated matches the rows of every run before by, within by's tenant, except the runs in kept.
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

// newRollupQuery checks a fetch of a rollup. It turns a key into a condition on id, because an id is
// unique only within a run. Rows come in the order of their groups, unless the request has another.
func (t *Template) newRollupQuery(r *event.Request, scope accessScope) (*Query, *event.Error) {
	if r.Tier == event.TierCool {
		return nil, invalid("tier", "%s is a rollup, which sums up live and cool records together", t.Name)
	}
	if cause := CheckMembers(r); cause != nil {
		return nil, cause
	}
	id, cause := parseKey(r.Key, "key")
	if cause != nil {
		return nil, cause
	}
	plain := *r
	reading := &Reading{Tenant: scope.tenant, ID: id}
	if reading.ID != "" {
		plain.Key = nil
		plain.Where = append(rawjson.AppendString([]byte(`{"id":`), reading.ID), '}')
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
	run := test(q.Template.Rollup.run, In, IntValue(number))
	within := *q
	within.Reading = nil
	within.Where = all(run, q.Where)
	within.Page = within.Where
	if q.Page != q.Where {
		within.Page = all(run, q.Page)
	}
	return &within, Run{Number: number}.prefix()
}

// describeRollup leaves out the fields and indexes that only keep runs apart.
func (t *Template) describeRollup(d *event.Description) {
	d.RollupOf = t.Rollup.Source.Name
	d.Indexes = nil
	d.Fields = slices.DeleteFunc(d.Fields, func(f event.FieldDescription) bool { return f.Hidden })
}
