package gateway

import (
	"context"
	"net/url"
	"sync"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

const (
	maxListeners = 1000
	// maxUserListeners keeps one user from taking every stream, since anyone may be able to sign up.
	maxUserListeners = 20
	// A listener with more than this unsent is cut off. The bytes of a change are shared among listeners, not
	// copied.
	behindChanges = 20_000
	behindBytes   = 32 << 20
)

// hub gives every change to each of this node's listeners. It watches the feed only while it has any.
type hub struct {
	client *client.Client

	mu       sync.Mutex
	current  *watch
	draining bool
}

// watch is one run of the hub's live watch. Its listeners end with it.
type watch struct {
	stop      context.CancelCauseFunc
	ready     chan struct{}
	listeners map[*listener]bool
}

// listener is one stream's view of the feed. hub.mu guards its frames.
type listener struct {
	watch *watch
	wants func(*event.Change) visibility
	// user is "" for an API key.
	user string
	// end is given an [*event.Error], which says why.
	end context.CancelCauseFunc

	frames [][]byte
	bytes  int
	woken  chan struct{}
}

func errDraining() *event.Error {
	return event.Errorf(event.CodeUnavailable, "", "this node is stopping")
}

func (h *hub) join(l *listener) *event.Error {
	h.mu.Lock()
	defer h.mu.Unlock()
	switch {
	case h.draining:
		return errDraining()
	case h.current == nil:
		ctx, stop := context.WithCancelCause(context.Background())
		h.current = &watch{stop: stop, ready: make(chan struct{}), listeners: map[*listener]bool{}}
		go h.run(ctx, h.current)
	case len(h.current.listeners) >= maxListeners:
		return event.Errorf(event.CodeRateLimited, "", "this node already serves %d streams of changes", maxListeners)
	case l.user != "" && h.current.listenersOf(l.user) >= maxUserListeners:
		return event.Errorf(event.CodeRateLimited, "", "this user already has %d streams of changes on this node", maxUserListeners)
	}
	l.watch = h.current
	l.woken = make(chan struct{}, 1)
	h.current.listeners[l] = true
	return nil
}

func (w *watch) listenersOf(user string) (count int) {
	for l := range w.listeners {
		if l.user == user {
			count++
		}
	}
	return count
}

func (h *hub) leave(l *listener) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(l.watch.listeners, l)
	if len(l.watch.listeners) == 0 && h.current == l.watch {
		h.current.stop(nil)
		h.current = nil
	}
}

// drain ends the streams, which the server would otherwise wait for.
func (h *hub) drain() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.draining = true
	if h.current != nil {
		h.end(h.current, errDraining())
	}
}

// end stops a watch and ends its listeners. The caller holds h.mu.
func (h *hub) end(w *watch, cause error) {
	w.stop(cause)
	if h.current == w {
		h.current = nil
	}
	for l := range w.listeners {
		l.end(cause)
	}
}

func (h *hub) run(ctx context.Context, w *watch) {
	err := h.client.Watch(ctx, client.Watch{
		OnReady:  func() { close(w.ready) },
		OnMissed: func(why string) { h.offer(w, nil, notice("missed", why)) },
	}, func(change event.Change) error {
		h.offer(w, &change, frameOf(change))
		return nil
	})
	h.mu.Lock()
	defer h.mu.Unlock()
	h.end(w, err)
}

// frameOf returns a change as a server-sent event. Encoding it again removes any line breaks in a json field,
// which would end the event early.
func frameOf(change event.Change) []byte {
	data, _ := operator.Encode(change) // It has just been decoded.
	return append(append([]byte("event: change\nid: "+url.PathEscape(change.ID)+"\ndata: "), data...), "\n\n"...)
}

func notice(name, why string) []byte {
	return append(rawjson.AppendString([]byte("event: "+name+"\ndata: {\"reason\":"), why), "}\n\n"...)
}

// offer queues a frame for each listener that may see the change, and never waits for one. If change is nil,
// every listener gets the frame.
func (h *hub) offer(w *watch, change *event.Change, frame []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for l := range w.listeners {
		frame := frame
		seen := seenWhole
		if change != nil {
			seen = l.wants(change)
		}
		if seen == withoutBefore {
			partial := *change
			partial.Before = nil
			frame = frameOf(partial)
		}
		if seen == unseen {
			continue
		}
		if len(l.frames) >= behindChanges || l.bytes > behindBytes {
			l.end(event.Errorf(event.CodeRateLimited, "", "the subscriber fell too far behind"))
			continue
		}
		l.frames = append(l.frames, frame)
		l.bytes += len(frame)
		select {
		case l.woken <- struct{}{}:
		default:
		}
	}
}

func (h *hub) take(l *listener) (frames [][]byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	frames = l.frames
	l.frames = nil
	l.bytes = 0
	return frames
}
