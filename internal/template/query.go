package template

import (
	"cmp"
	"slices"
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

const (
	defaultLimit = 100
	maxSorts     = 8
)

// KeyOrder says how the text keys of an adopted collection are ordered, if it has a collation of its own.
// Every page of a query must use the same order, so a cursor carries it.
type KeyOrder uint8

// The orders. A store that chooses CollatedKeys notes that in the query.
const (
	AnyKeyOrder  KeyOrder = iota
	ExactKeys             // by code point
	CollatedKeys          // by the collation, which lets the key's index serve
)

// Query is a checked fetch.
type Query struct {
	Template *Template
	// Key is set for a fetch of one record, which must also match Where.
	Key string
	// Where is the caller's filter with soft deletes considered. Page adds the cursor's place.
	Where, Page *Filter
	Order       []Sort // total: no two records tie, unless MongoDB repeats an _id
	Select      Selection
	Limit       int
	Count       bool
	Replica     bool
	// After holds the sort values of the cursor, or is nil on the first page.
	After Record
	// TiesSeen, if not 0, means that the cursor stands among records that tie. Page then matches all
	// that have the values in After, and the store must pass over this many of them.
	TiesSeen int
	KeyOrder KeyOrder
	// Reading is set for a fetch of a rollup.
	Reading *Reading
}

// NewQuery checks a fetch, and limits it to its tenant and to what the access rules allow.
func (t *Template) NewQuery(r *event.Request) (*Query, *event.Error) {
	scope, err := t.scopeOf(r, event.OpFetch)
	if err != nil {
		return nil, err
	}
	if t.Rollup != nil {
		return t.newRollupQuery(r, scope)
	}
	return t.newQuery(r, scope)
}

// NewSurvey is NewQuery for a trusted job. The access rules do not apply, and a request with no tenant
// reads every tenant's records. Its key, and any condition on id, must then be a stored key: tenant/id.
func (t *Template) NewSurvey(r *event.Request) (*Query, *event.Error) {
	return t.newQuery(r, t.tenantScope(r.Tenant))
}

func (t *Template) newQuery(r *event.Request, scope accessScope) (*Query, *event.Error) {
	if err := CheckMembers(r); err != nil {
		return nil, err
	}
	if len(t.Fields) == 0 {
		return nil, t.WhyReadOnly()
	}
	if r.Limit > event.MaxLimit {
		return nil, event.Errorf(event.CodeTooLarge, "limit", "limit is at most %d; follow the cursor for more", event.MaxLimit)
	}
	q := &Query{Template: t, Limit: cmp.Or(r.Limit, defaultLimit), Count: r.Count, Replica: r.Replica}
	var err *event.Error
	if q.Key, err = t.parseKey(r.Key); err != nil {
		return nil, err
	}
	if q.Select, err = t.selection(r.Select); err != nil {
		return nil, err
	}
	if q.Order, err = t.parseOrder(r.Order); err != nil {
		return nil, err
	}
	if q.Where, err = t.parseWhere(r.Where); err != nil {
		return nil, err
	}
	t.scopeIDs(q.Where, scope.tenant)
	q.Key = t.storedKey(scope.tenant, q.Key)
	q.Where = all(scope.filter, q.Where)
	switch {
	case r.Deleted == "":
		q.Where = all(q.Where, t.deletedFilter(false))
	case t.Deleted == nil:
		return nil, invalid("deleted", "%s keeps no deleted records: its template does not set soft_delete", t.Name)
	case r.Deleted == "only":
		q.Where = all(q.Where, t.deletedFilter(true))
	case r.Deleted != "include":
		return nil, invalid("deleted", `deleted must be "include" or "only"`)
	}
	q.Page = q.Where
	if r.Cursor != "" {
		after, err := q.parseCursor(r.Cursor)
		if err != nil {
			return nil, err
		}
		q.Page = all(q.Where, after)
	}
	return q, nil
}

func (t *Template) parseOrder(names []string) ([]Sort, *event.Error) {
	if len(names) > maxSorts {
		return nil, event.Errorf(event.CodeTooLarge, "order", "order takes at most %d fields", maxSorts)
	}
	var sorts []Sort
	for _, name := range names {
		path, descending := strings.CutPrefix(name, "-")
		f, err := t.visible(path)
		switch {
		case err != nil:
			return nil, err
		case !f.sortable():
			return nil, invalid(path, "%s cannot be sorted: %s has no order", path, f.Type)
		case slices.ContainsFunc(sorts, func(s Sort) bool { return s.Field == f }):
			return nil, invalid(path, "%s is in order twice", path)
		}
		sorts = append(sorts, Sort{Field: f, Descending: descending})
	}
	return t.TotalOrder(sorts), nil
}
