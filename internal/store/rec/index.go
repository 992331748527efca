package rec

import (
	"context"
	"slices"
	"strings"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

const (
	// recordsIndex lists the records in the order of their keys. The index of _id also holds the
	// tombstones, of which a first page would otherwise read every one that comes before it.
	recordsIndex = "_records"
	// undeletedIndex takes its place if deletes are soft, and passes over the soft-deleted records too.
	undeletedIndex = "_undeleted"
	// partialSuffix ends the name of a plain index that leaves tombstones out. A collection that was made
	// by an earlier release has the index whole and without the suffix, until its indexes are rebuilt.
	partialSuffix = "_records"

	// indexListLife is how long a list of a collection's indexes is used. An outdated one costs only speed.
	indexListLife = 5 * time.Second
)

// buriedIndex finds the tombstones that a sweep removes.
var buriedIndex = mongodb.Index{Name: buriedField, Keys: mongodb.Doc(buriedField, 1), Sparse: true}

// indexesOf returns the indexes that a template's collection should have.
func indexesOf(t *template.Template) []mongodb.Index {
	var indexes []mongodb.Index
	for _, declared := range t.Indexes {
		indexes = append(indexes, declaredIndex(t, declared))
	}
	if t.Managed {
		indexes = append(indexes, buriedIndex, recordsIndexOf(t))
	}
	return indexes
}

func declaredIndex(t *template.Template, declared template.Index) mongodb.Index {
	index := mongodb.Index{Name: store.IndexName(declared)}
	if declared.Unique {
		index.Keys = append(order(declared.Sorts), bson.E{Key: tombField, Value: 1})
		index.Unique = true
		return index
	}
	index.Keys = order(t.TotalOrder(declared.Sorts))
	if t.Managed {
		index.Name += partialSuffix
		index.Partial = notTombstone
	}
	return index
}

// recordsIndexOf leads with the field that tells the records of an ordinary fetch from the other documents.
func recordsIndexOf(t *template.Template) mongodb.Index {
	name, leading := recordsIndex, tombField
	if t.Deleted != nil {
		name, leading = undeletedIndex, t.Deleted.Column
	}
	keys := bson.D{{Key: leading, Value: 1}, {Key: idField, Value: 1}}
	return mongodb.Index{Name: name, Keys: keys, Partial: notTombstone}
}

// declaredNames returns the names by which a plan knows indexes: those that [store.IndexName] gives.
func declaredNames(indexes []mongodb.Index) []string {
	var names []string
	for _, index := range indexes {
		name := strings.TrimSuffix(index.Name, partialSuffix)
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// outdatedIndexes returns the indexes that a managed collection lacks in their current form, and the
// names of those that they replace. A declared index that it lacks in any form is not among them.
func outdatedIndexes(t *template.Template, existing []mongodb.Index) (wanted []mongodb.Index, replaced []string) {
	has := func(name string) bool {
		return slices.ContainsFunc(existing, func(index mongodb.Index) bool { return index.Name == name })
	}
	if records := recordsIndexOf(t); !has(records.Name) {
		wanted = append(wanted, records)
		// The collection has the other one if soft_delete has been switched.
		isWanted := func(name string) bool { return name == records.Name }
		replaced = slices.DeleteFunc([]string{recordsIndex, undeletedIndex}, isWanted)
	}
	for _, declared := range t.Indexes {
		if whole := store.IndexName(declared); !declared.Unique && has(whole) {
			wanted = append(wanted, declaredIndex(t, declared))
			replaced = append(replaced, whole)
		}
	}
	return wanted, replaced
}

// rebuildIndexes builds each new index before it drops the old, so that searches always have one.
func (s *Store) rebuildIndexes(ctx context.Context, t *template.Template) error {
	c := s.collection(t)
	existing, err := c.Indexes(ctx)
	if err != nil {
		return err
	}
	wanted, replaced := outdatedIndexes(t, existing)
	if err := c.EnsureIndexes(ctx, wanted...); err != nil {
		return err
	}
	return dropIndexes(ctx, c, replaced...)
}

func dropIndexes(ctx context.Context, c mongodb.RawCollection, names ...string) error {
	for _, name := range names {
		if err := c.DropIndex(ctx, name); err != nil {
			return err
		}
	}
	return nil
}

// indexList is a collection's indexes, as they were at one time.
type indexList struct {
	indexes []mongodb.Index
	listed  time.Time
}

// indexesFor returns the indexes that a search of the template's collection may use.
func (s *Store) indexesFor(ctx context.Context, t *template.Template) ([]mongodb.Index, error) {
	if s.sources[t].view {
		return nil, nil
	}
	if cached, found := s.indexLists.Load(t); found {
		if list := cached.(indexList); time.Since(list.listed) < indexListLife {
			return list.indexes, nil
		}
	}
	indexes, err := s.collection(t).Indexes(ctx)
	// An account that may only read documents is still served, without this help.
	if err != nil && !mongodb.IsDenied(err) {
		return nil, err
	}
	s.indexLists.Store(t, indexList{indexes: indexes, listed: time.Now()})
	return indexes, nil
}
