package rec

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"
	mongoevent "go.mongodb.org/mongo-driver/v2/event"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

type hookKey struct{}

// A successor settles a step on a DBA's documents a, b, c and d while its owner is frozen between two
// commands. The owner then goes on.
func TestAStepOnADBAsDocumentsIsSettledBetweenAnyTwoCommands(t *testing.T) {
	t.Parallel()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	set, err := template.Parse(map[string]string{"T.toml": "name = \"T\"\nstore = \"rec\"\nmanaged = false\nat_least_once = true\nprimary_key = [\"id\"]\n" +
		"[fields]\nid = { type = \"string\", column = \"_id\" }"}, "ms")
	must(err)
	s := openWatched(t, set, func(ctx context.Context, _ *mongoevent.CommandStartedEvent) {
		if hook, ok := ctx.Value(hookKey{}).(func()); ok {
			hook()
		}
	})
	ctx, tpl := t.Context(), s.adopted[0]
	var keys []string
	for _, id := range []string{"a", "b", "c", "d"} {
		keys = append(keys, tpl.KeyOf(template.Record{template.TextValue(id)}))
	}
	// reset returns the four as they were read, after which the application deletes some.
	reset := func(deleted ...string) []store.Item {
		_, err := s.collection(tpl).Insert(ctx, named("a"), named("b"), named("c"), named("d"))
		must(err)
		items, err := s.Load(ctx, tpl, keys)
		must(err)
		_, err = s.collection(tpl).Delete(ctx, byID(deleted))
		must(err)
		return items
	}
	before := func(command int, interrupt func()) context.Context {
		return context.WithValue(ctx, hookKey{}, func() {
			command--
			if command == -1 {
				interrupt()
			}
		})
	}
	spell := func(keys []string) (ids string) {
		for _, key := range keys {
			ids += tpl.PathKey(tpl.KeyRecord(key))
		}
		return ids
	}

	// The commands open the journal, and then delete and note each document. Of the application's two
	// deletes, one is doubted only while the step has that document in hand.
	for command, want := range []string{"/", "/", "a/a", "ab/b", "ab/b", "a/", "ac/c", "acd/d", "acd/d"} {
		step := store.Step{Template: tpl, Name: fmt.Sprint("remove", command)}
		var removed, doubted []string
		_, err := s.Remove(before(command, func() {
			var err error
			removed, doubted, err = s.SettleRemove(ctx, step, keys)
			must(err)
		}), step, reset("b", "d"))
		if got := spell(removed) + "/" + spell(doubted); got != want || !errors.Is(err, store.ErrSettled) {
			t.Errorf("before command %d, removed/doubted are %s, want %s; the owner then got %v", command, got, want, err)
		}
		there, err := s.Load(ctx, tpl, keys)
		must(err)
		for _, key := range []string{keys[0], keys[2]} {
			if !slices.Contains(removed, key) && !slices.Contains(store.KeysOf(there), key) {
				t.Errorf("before command %d, %s was lost", command, key)
			}
		}
	}

	// A drain leaves no doubt.
	step := store.Step{Template: tpl, Name: "drained"}
	var drain context.CancelFunc
	draining, drain := context.WithCancel(before(1, func() { drain() }))
	defer drain()
	_, stopped := s.Remove(draining, step, reset("b", "d"))
	if removed, doubted, err := s.SettleRemove(ctx, step, keys); spell(removed) != "a" || doubted != nil || err != nil || stopped == nil {
		t.Errorf("a drain gave %v, and left %v removed and %v doubted: %v", stopped, removed, doubted, err)
	}

	// The documents that are there may be the application's own, so their copies must not be given up.
	step.Name = "put"
	_, err = s.Put(before(1, func() {
		if put, err := s.SettlePut(ctx, step, keys); len(put) > 0 || err != nil {
			t.Errorf("before the insert, %v count as put: %v", put, err)
		}
	}), step, reset("b", "d"), nil)
	if !errors.Is(err, store.ErrSettled) {
		t.Errorf("the owner of a settled put got %v", err)
	}
}

func named(id string) bson.Raw {
	document, _ := bson.Marshal(mongodb.Doc(idField, id)) // It holds a string.
	return document
}
