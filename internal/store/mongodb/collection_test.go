//go:build mongod

package mongodb

import (
	"context"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/testbed"
)

func TestBuildIndexes(t *testing.T) {
	newCollection := func(t *testing.T) Collection[struct{}] {
		uri, database := testbed.MongoDB(t)
		return NewCollection[struct{}](open(t, uri, database), "things")
	}
	wantIndexes := func(t *testing.T, c Collection[struct{}], want ...string) {
		t.Helper()
		indexes, err := c.raw.Indexes(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		var names []string
		for _, index := range indexes {
			names = append(names, index.Name)
		}
		if !slices.Equal(names, want) {
			t.Errorf("the indexes are %v; want %v", names, want)
		}
	}
	bySize := NewIndex("by_size", "size", "-_id")

	t.Run("creates nothing until the probe succeeds", func(t *testing.T) {
		c := newCollection(t)
		probes := 0
		probe := func(context.Context) error {
			wantIndexes(t, c)
			probes++
			if probes == 1 {
				return store.ErrUnreachable
			}
			return nil
		}
		c.BuildIndexes(t.Context(), probe, zerolog.Nop(), bySize)
		wantIndexes(t, c, "_id_", "by_size")
	})

	t.Run("accepts the same index under an operator's name", func(t *testing.T) {
		c := newCollection(t)
		if err := c.EnsureIndexes(t.Context(), NewIndex("by_hand", "size", "-_id")); err != nil {
			t.Fatal(err)
		}
		if err := c.buildIndexes(t.Context(), []Index{bySize}); err != nil {
			t.Error(err)
		}
		wantIndexes(t, c, "_id_", "by_hand")
	})

	t.Run("warns of a refused index, and builds the others", func(t *testing.T) {
		c := newCollection(t)
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var warning strings.Builder
		stopAtWarning := zerolog.HookFunc(func(*zerolog.Event, zerolog.Level, string) { stop() })
		c.BuildIndexes(ctx, c.database.Ping, zerolog.New(&warning).Hook(stopAtWarning), NewIndex("refused", "$size"), bySize)
		if !strings.Contains(warning.String(), `"collection":"things"`) {
			t.Errorf("the warning is %q", warning.String())
		}
		wantIndexes(t, c, "_id_", "by_size")
	})
}
