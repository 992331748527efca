package store_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func (s *subject) plan() []store.Alteration {
	s.t.Helper()
	changes, err := store.Plan(s.t.Context(), s.Store, s.template)
	if err != nil {
		s.t.Fatal(err)
	}
	return changes
}

func (s *subject) alter(change store.Alteration) error {
	change.Settle = 0
	return s.Alter(s.t.Context(), s.template, change)
}

// migrate checks the plan for a new declaration, makes it, and returns a node that serves it.
func (s *subject) migrate(declaration string, want ...string) *subject {
	s.t.Helper()
	next := s.unprobed(declaration)
	changes := next.plan()
	var got []string
	for _, change := range changes {
		if change.Lossy {
			change.Change += " (lossy)"
		}
		// Only MongoDB has this change, which TestPlans covers.
		if change.Action != store.RebuildIndexes {
			got = append(got, change.Change)
		}
	}
	if diff := cmp.Diff(want, got); diff != "" {
		s.t.Fatal(diff)
	}
	for _, change := range changes {
		// Twice, as two nodes or a redelivery would.
		if err := errors.Join(next.alter(change), next.alter(change)); err != nil || change.Obstacle != "" {
			s.t.Fatal(change.Change, change.Obstacle, err)
		}
	}
	if left := next.plan(); len(left) > 0 {
		s.t.Fatalf("still to do: %+v", left)
	}
	return s.another(declaration)
}

func (s *subject) disagreement() string {
	s.t.Helper()
	why, err := store.Disagreement(s.t.Context(), s.Store, s.template)
	if err != nil {
		s.t.Fatal(err)
	}
	return why
}

func TestAdditionsLeaveANodeWithTheOldTemplateServing(t *testing.T) {
	eachStore(t, counters, func(t *testing.T, old *subject) {
		old.do(`{"op":"write","key":"a","data":{"n":1}}`)
		next := old.migrate("soft_delete = true\n"+counters+"note = \"text\"\n[[indexes]]\nfields = [\"name\", \"-n\"]\n",
			"add note (string), null in existing records", "add deleted (datetime), null in existing records", "add an index on name, -n")
		next.do(`{"op":"update","key":"a","data":{"note":"kept"}}`)
		if why := old.disagreement(); why != "" {
			t.Fatal(why)
		}
		old.do(`{"op":"update","key":"a","inc":{"n":1}}`)
		next.expect(`{"op":"fetch","select":["n","note"]}`, `{"n":2,"note":"kept"}`)
	})
}

func TestRemovalsAreLossy(t *testing.T) {
	const before = "soft_delete = true\n" + counters + "note = \"text\"\n"
	eachStore(t, before, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{"note":"x"}}`, `{"op":"write","key":"b","data":{}}`)
		s.do(`{"op":"delete","key":"b"}`)
		if why := s.unprobed(counters).disagreement(); !strings.Contains(why, "soft-deleted") {
			t.Fatalf("a deleted record would come back: %q", why)
		}
		s.migrate(counters, "remove the 1 soft-deleted records for good (lossy)", "drop note, which has 1 values (lossy)").
			migrate(before, "add note (string), null in existing records", "add deleted (datetime), null in existing records").
			expect(`{"op":"fetch","deleted":"include","select":["id","note"]}`, `{"id":"a","note":null}`)
	})
}

func TestTenantScopedIsSwitchedOnlyOverAnEmptyTable(t *testing.T) {
	const shared = "[fields]\ncode = { type = \"string\", required = true }\n[[indexes]]\nfields = [\"code\"]\nunique = true\n"
	eachStore(t, shared, func(t *testing.T, s *subject) {
		for _, declaration := range []string{"tenant_scoped = true\n" + shared, shared} {
			s.expect(`{"op":"write","tenant":"acme","key":"k","data":{"code":"c"},"select":["id"]}`, `{"id":"k"}`)
			next := s.unprobed(declaration)
			if changes := next.plan(); len(changes) != 1 || changes[0].Obstacle == "" || !strings.Contains(next.disagreement(), "over 1 stored records") {
				t.Fatalf("over a record: %+v", changes)
			}
			s.do(`{"op":"delete","tenant":"acme","key":"k"}`)
			for _, change := range next.plan() {
				if next.disagreement() == "" {
					t.Fatalf("it is served before the change %q", change.Change)
				}
				if err := next.alter(change); err != nil || change.Obstacle != "" || !change.Lossy {
					t.Fatal(change, err)
				}
			}
			if left := next.plan(); len(left) > 0 || s.disagreement() == "" {
				t.Fatalf("the old template is served, or there is still to do: %+v", left)
			}
			s = s.another(declaration)
		}
		s.expect(`{"op":"write","key":"k","data":{"code":"c"},"select":["id"]}`, `{"id":"k"}`)
	})
}

func TestARollupsTableShowsWhetherItHoldsTenants(t *testing.T) {
	t.Parallel()
	var types []string
	for _, head := range []string{"", "tenant_scoped = true\n"} {
		set, err := template.Parse(map[string]string{"t.toml": "name = 'T'\nstore = 'rel'\n" + head + "[fields]\nn = 'integer'\n[[rollups]]\nname = 'R'\nmeasures = { total = 'sum(n)' }"}, "ms")
		if err != nil {
			t.Fatal(err)
		}
		rollup, _ := set.Lookup("R")
		types = append(types, store.TypeName(rollup.Key))
	}
	if types[0] == types[1] {
		t.Errorf("both keys are stored as %s, so one tenant's summaries could be served to all", types[0])
	}
}

func TestALongerStringGetsRoom(t *testing.T) {
	eachStore(t, "[fields]\nname = { type = \"string\", max_length = 2 }\n", func(t *testing.T, s *subject) {
		next := s.unprobed("[fields]\nname = \"text\"\n")
		for _, change := range next.plan() {
			if err := next.alter(change); err != nil || change.Lossy {
				t.Fatal(change, err)
			}
		}
		s.another("[fields]\nname = \"text\"\n").expect(`{"op":"write","data":{"name":"long"},"select":["name"]}`, `{"name":"long"}`)
	})
}

func price(kind string) string { return "[fields]\nprice = { type = " + kind + " }\n" }

func TestBothStoresConvertValuesAlike(t *testing.T) {
	eachStore(t, price(`"decimal", scale = 2`), func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{"price":1.25}}`, `{"op":"write","key":"b","data":{"price":-2.45}}`, `{"op":"write","key":"c","data":{}}`)
		const all = `{"op":"fetch","select":["price"]}`
		tenths := s.migrate(price(`"decimal", scale = 1`), "change price from decimal with scale 2 to decimal with scale 1, with its 2 values (lossy)")
		tenths.expect(all, `{"price":"1.3"} {"price":"-2.5"} {"price":null}`)
		if why := s.disagreement(); !strings.Contains(why, "price") {
			t.Fatalf("the old template would misread it: %q", why)
		}
		s.migrate(price(`"integer"`), "change price from decimal with scale 1 to integer, with its 2 values (lossy)").expect(all, `{"price":1} {"price":-3} {"price":null}`)
		s.migrate(price(`"float"`), "change price from integer to float, with its 2 values (lossy)").expect(all, `{"price":1} {"price":-3} {"price":null}`)
		if changes := s.unprobed(price(`"boolean"`)).plan(); len(changes) != 1 || changes[0].Obstacle == "" {
			t.Fatalf("%+v", changes)
		}
	})
}

func TestAChangeThatTheDataRulesOutChangesNothing(t *testing.T) {
	const before = "[fields]\nn = { type = \"integer\", required = true }\n"
	eachStore(t, before, func(t *testing.T, s *subject) {
		s.batch(t, `{"op":"write","key":"a","data":{"n":1}}`, `{"op":"write","key":"b","data":{"n":1}}`, `{"op":"write","key":"c","data":{"n":9000000000000000000}}`)
		for _, declaration := range []string{before + "[[indexes]]\nfields = [\"n\"]\nunique = true\n", "[fields]\nn = { type = \"decimal\", scale = 2 }\n"} {
			next := s.unprobed(declaration)
			if err := next.alter(next.plan()[0]); !errors.Is(err, event.CodeConflict) || next.disagreement() == "" || s.disagreement() != "" {
				t.Fatalf("%s: %v", declaration, err)
			}
		}
		s.expect(`{"op":"fetch","select":["n"]}`, `{"n":1} {"n":1} {"n":9000000000000000000}`)
	})
}

func TestAConversionThatIsInterruptedOrRacedConvertsEachValueOnce(t *testing.T) {
	eachStore(t, price(`"integer"`), func(t *testing.T, s *subject) {
		s.batch(t, repeat(40, `{"op":"write","data":{"price":7}}`)...)
		cents := price(`"decimal", scale = 2`)
		next := s.unprobed(cents)
		change := next.plan()[0]
		ctx, interrupt := context.WithCancel(t.Context())
		var nodes sync.WaitGroup
		nodes.Go(func() { _ = next.Alter(ctx, next.template, change) })
		testbed.Eventually(t, "the old template to be closed", func() bool { return s.disagreement() != "" })
		interrupt()
		for range 3 {
			nodes.Go(func() {
				if err := next.alter(change); err != nil {
					t.Error(err)
				}
			})
		}
		nodes.Wait()
		s.another(cents).expect(`{"op":"fetch","where":{"price":7},"limit":1,"count":true,"select":["price"]}`, `total 40 {"price":"7.00"}`)
	})
}

func TestUpgradeRunsEachMissingStepAndRefusesALaterFormat(t *testing.T) {
	var log []string
	broken := errors.New("broken")
	step := func(name string, err error) func(context.Context) error {
		return func(context.Context) error { log = append(log, name); return err }
	}
	steps := []func(context.Context) error{step("a", nil), step("b", nil), step("c", broken), step("d", nil)}
	record := func(_ context.Context, version int) error { log = append(log, fmt.Sprint(version)); return nil }
	if err := store.Upgrade(t.Context(), 1, steps, record); !errors.Is(err, broken) || strings.Join(log, "") != "b2c" {
		t.Fatal(log, err)
	}
	if err := store.Upgrade(t.Context(), 5, steps, record); !errors.Is(err, store.ErrLaterFormat) {
		t.Fatal(err)
	}
}
