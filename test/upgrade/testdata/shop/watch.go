package main

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"

	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

// subscribe makes a subscription, and takes no change from it.
func subscribe(ctx context.Context, name, template string) {
	c := dial(ctx)
	defer c.Close()
	watching, stop := context.WithCancel(ctx)
	defer stop()
	watch := client.Watch{Subscription: name, Templates: []string{template}, OnReady: stop}
	err := c.Watch(watching, watch, func(event.Change) error { return context.Canceled })
	if !errors.Is(err, context.Canceled) {
		check(err)
	}
}

// changes waits for count changes to one record, and returns them in the order of their sequence.
func changes(ctx context.Context, watch client.Watch, key string, count int) []event.Change {
	c := dial(ctx)
	defer c.Close()
	enough := errors.New("enough changes")
	byID := map[string]event.Change{}
	err := c.Watch(ctx, watch, func(change event.Change) error {
		if string(change.Key) == strconv.Quote(key) {
			byID[change.ID] = change
		}
		if len(byID) == count {
			return enough
		}
		return nil
	})
	if !errors.Is(err, enough) {
		check(err)
	}
	return slices.SortedFunc(maps.Values(byID), func(a, b event.Change) int { return cmp.Compare(a.Sequence, b.Sequence) })
}
