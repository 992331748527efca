package gateway

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

const routeChanges route = "/v1/changes"

const (
	streamType = "text/event-stream"

	keepAliveInterval = 15 * time.Second
	// stallTimeout is how long a subscriber has to accept each piece of pieceBytes.
	stallTimeout = 10 * time.Second
	pieceBytes   = 64 << 10
)

// serveChanges streams changes as server-sent events. It sends the headers only once the watch is bound, so a
// caller that has received them misses no later change.
func (c *call) serveChanges() *problem {
	if c.r.Method != http.MethodGet {
		return c.wrongMethod(http.MethodGet)
	}
	wants, p := c.readChangeFilter()
	if p != nil {
		return p
	}
	ctx, end := context.WithCancelCause(c.r.Context())
	defer end(nil)
	l := &listener{wants: wants, end: end}
	if c.caller.isUser() {
		l.user = c.caller.actor.ID
		go c.followLogin(ctx, end)
	}
	if cause := c.hub.join(l); cause != nil {
		return problemOf(cause)
	}
	defer c.hub.leave(l)
	select {
	case <-l.watch.ready:
	case <-ctx.Done():
		return problemOf(protocol.CauseOf(context.Cause(ctx)))
	case <-time.After(c.timeout):
		return problemf(event.CodeUnavailable, "", "the change feed cannot be reached")
	}

	c.w.Header().Set("Content-Type", streamType)
	c.w.Header().Set("X-Accel-Buffering", "no")
	c.respondEmpty(http.StatusOK)
	frames := [][]byte{[]byte(": watching\n\n")}
	if c.r.Header.Get("Last-Event-ID") != "" {
		frames = append(frames, notice("missed", "changes are not kept for a stream that has ended"))
	}
	for c.stream(ctx, frames) {
		select {
		case <-l.woken:
			frames = c.hub.take(l)
		case <-time.After(keepAliveInterval):
			frames = [][]byte{[]byte(":\n\n")}
		case <-ctx.Done():
			if cause, told := errors.AsType[*event.Error](context.Cause(ctx)); told {
				c.stream(c.r.Context(), [][]byte{notice("end", cause.Message)})
			}
			return nil
		}
	}
	return nil
}

// stream writes frames until ctx ends, and reports whether the subscriber accepted them. It sets a deadline
// for each piece, in place of the server's deadline for a whole response.
func (c *call) stream(ctx context.Context, frames [][]byte) bool {
	control := http.NewResponseController(c.w)
	for _, frame := range frames {
		if ctx.Err() != nil {
			break
		}
		for piece := range slices.Chunk(frame, pieceBytes) {
			if control.SetWriteDeadline(time.Now().Add(stallTimeout)) != nil {
				return false
			}
			if _, err := c.w.Write(piece); err != nil {
				return false
			}
		}
	}
	return control.Flush() == nil && control.SetWriteDeadline(time.Time{}) == nil
}
