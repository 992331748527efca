//go:build mongod

package queryplans

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// A good plan examines at most wasteFactor keys or documents for each one needed, and wasteAllowance more.
const (
	wasteFactor    = 2
	wasteAllowance = 50
)

// sweepBatch is the most documents that one command may delete. More would leave the secondaries behind.
const sweepBatch = 2000

const blockingSort = "a blocking sort"

// planFault says what is wrong with a query's plan, or returns "".
func planFault(q query) string {
	switch {
	case strings.Contains(q.Plan, "COLLSCAN"):
		return "a collection scan"
	case q.examined() > wasteFactor*q.needed+wasteAllowance:
		return "too much examined"
	case q.BlockingSort:
		return blockingSort
	case q.Deleted > sweepBatch:
		return "a delete that is not in batches"
	}
	return ""
}

// operation is one kind of command on one collection.
type operation struct {
	database         database
	collection, name string
}

// review judges queries, and remembers what it has met.
type review struct {
	operations map[operation]bool
	// scansMet has the names of the allowed scans that excused a fault.
	scansMet map[string]bool
}

func newReview() *review {
	return &review{operations: map[operation]bool{}, scansMet: map[string]bool{}}
}

// judge returns a fault for each shape that has a bad plan and is not an allowed scan.
func (r *review) judge(t *testing.T, queries []query) []string {
	t.Helper()
	costliest := map[string]query{}
	faulty := map[string]query{}
	for _, q := range queries {
		r.operations[operation{q.database, q.collection(), q.operation()}] = true
		keepCostlier(costliest, q)
		if planFault(q) == "" {
			continue
		}
		if scan, allowed := findAllowedScan(q); allowed {
			r.scansMet[scan.name] = true
			continue
		}
		keepCostlier(faulty, q)
	}
	if testing.Verbose() {
		for _, shape := range slices.Sorted(maps.Keys(costliest)) {
			t.Log(costliest[shape])
		}
	}
	var faults []string
	for _, shape := range slices.Sorted(maps.Keys(faulty)) {
		faults = append(faults, fmt.Sprintf("%s: %s", planFault(faulty[shape]), faulty[shape]))
	}
	return faults
}

// keepCostlier stores the query under its shape, unless one of that shape has examined more.
func keepCostlier(byShape map[string]query, q query) {
	shape := q.shape()
	kept, found := byShape[shape]
	if !found || q.Keys+q.Documents > kept.Keys+kept.Documents {
		byShape[shape] = q
	}
}

// checkOperations fails for an operation that no step caused, and for a collection that nothing filled.
func (r *review) checkOperations(t *testing.T) {
	for _, c := range expectedCollections {
		for _, name := range strings.Fields(c.operations) {
			if !r.operations[operation{c.database, c.name, name}] {
				t.Errorf("no step caused a %s on %s in the %s database", name, c.name, c.database)
			}
		}
	}
	for seen := range r.operations {
		isSeen := func(c expectedCollection) bool { return c.database == seen.database && c.name == seen.collection }
		if !slices.ContainsFunc(expectedCollections, isSeen) {
			t.Errorf("%s in the %s database got a %s; fill it, and add it to expectedCollections", seen.collection, seen.database, seen.name)
		}
	}
}

func (r *review) checkAllowedScans(t *testing.T) {
	for _, scan := range allowedScans {
		if !r.scansMet[scan.name] {
			t.Errorf("no query needed the allowed scan %q (%s); remove it", scan.name, scan.reason)
		}
	}
}
