package rec

import (
	"context"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// sortPlan is how a query's order is sent, so that an index can serve it.
type sortPlan struct {
	// sorts is the order, less any last sorts that cannot change it.
	sorts []template.Sort
	// indexed is how many of the first sorts an index serves, if that is some but not all.
	indexed int
	// served means that an index serves the whole order.
	served bool
	// bound is a condition that every record meets, and that lets the index pass over tombstones.
	bound bson.D
}

func (s *Store) planSort(ctx context.Context, q *template.Query, d dialect) (sortPlan, error) {
	t := q.Template
	whole := sortPlan{sorts: q.Order}
	if len(q.Order) < 2 || d.ferretDB || t.Rollup != nil {
		return whole, nil
	}
	if plan, found := planByUniqueIndex(q); found {
		return plan, nil
	}
	indexes, err := s.indexesFor(ctx, t)
	if err != nil {
		return whole, err
	}
	longest := 0
	for _, index := range indexes {
		if canSortBy(index, d) {
			longest = max(longest, sortsServed(index, q))
		}
	}
	whole.served = longest == len(q.Order)
	if !whole.served {
		whole.indexed = longest
	}
	return whole, nil
}

// planByUniqueIndex ends the order where a declared unique index leaves no ties. Such an index cannot
// end with _id, so it would not serve the whole order.
func planByUniqueIndex(q *template.Query) (sortPlan, bool) {
	for _, declared := range q.Template.Indexes {
		if !declared.Unique {
			continue
		}
		served := sortsServed(mongodb.Index{Keys: order(declared.Sorts)}, q)
		sorts := q.Order[:served]
		isUnconstrained := func(indexed template.Sort) bool {
			sameField := func(sort template.Sort) bool { return sort.Field == indexed.Field }
			return !q.Where.Pins(indexed.Field) && !slices.ContainsFunc(sorts, sameField)
		}
		if served == 0 || slices.ContainsFunc(declared.Sorts, isUnconstrained) {
			continue
		}
		// MongoDB tests _tomb inside the index only if the index's first field has a condition too.
		// Otherwise it fetches every tombstone.
		first := declared.Sorts[0].Field.StoredPath(".")
		return sortPlan{sorts: sorts, bound: on(first, "$gte", bson.MinKey{})}, true
	}
	return sortPlan{}, false
}

// canSortBy reports whether an index holds every record in the order that a search's dialect uses.
func canSortBy(index mongodb.Index, d dialect) bool {
	leavesOutRecords := index.Sparse || index.Partial != nil && !revised(d.template)
	sameCollation := (index.Collation != nil) == d.usesOwnCollation
	return index.Ordered() && !index.Hidden && !leavesOutRecords && sameCollation
}

// sortsServed counts the first sorts of a query's order that an index serves, forwards or backwards.
// It passes over the index's fields in which the filter leaves one value.
func sortsServed(index mongodb.Index, q *template.Query) int {
	served := 0
	backwards := false
	for _, key := range index.Keys {
		if served == len(q.Order) {
			break
		}
		sort := q.Order[served]
		if key.Key != sort.Field.StoredPath(".") {
			if pinsPath(q, key.Key) {
				continue
			}
			break
		}
		opposed := mongodb.Descends(key) != sort.Descending
		if served > 0 && opposed != backwards {
			break
		}
		backwards = opposed
		served++
	}
	return served
}

func pinsPath(q *template.Query, path string) bool {
	return slices.ContainsFunc(q.Template.Fields, func(f *template.Field) bool {
		return f.StoredPath(".") == path && q.Where.Pins(f)
	})
}
