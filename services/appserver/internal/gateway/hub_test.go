package gateway

import (
	"context"
	"errors"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestASlowListenerIsCutOffAndTheOthersMissNothing(t *testing.T) {
	t.Parallel()
	h, w := &hub{}, &watch{listeners: map[*listener]bool{}}
	listen := func() (context.Context, *listener) {
		ctx, end := context.WithCancelCause(t.Context())
		l := &listener{wants: func(*event.Change) visibility { return seenWhole }, end: end}
		w.listeners[l] = true
		return ctx, l
	}
	slow, _ := listen()
	quick, reader := listen()
	const offered = 40
	frame, taken := make([]byte, 1<<20), 0
	for range offered {
		h.offer(w, &event.Change{}, frame)
		taken += len(h.take(reader))
	}
	if !errors.Is(context.Cause(slow), event.CodeRateLimited) || quick.Err() != nil || taken != offered {
		t.Errorf("the slow listener ended with %v; the other with %v, after %d changes", context.Cause(slow), quick.Err(), taken)
	}
}
