package store

import (
	"context"
	"strconv"

	"github.com/beds-go/beds/internal/template"
)

// Stream is where an event goes. Each has an outbox of its own, so that neither holds up the other.
type Stream string

// The streams.
const (
	Feed  Stream = "feed"
	Trail Stream = "audit"
)

// Streams lists them.
var Streams = []Stream{Feed, Trail}

// StreamsOf returns the streams that take a template's events.
func StreamsOf(t *template.Template) []Stream {
	switch {
	case t.Changes && t.Audited:
		return Streams
	case t.Changes:
		return Streams[:1]
	case t.Audited:
		return Streams[1:]
	}
	return nil
}

// One [Outbox.Relay] takes at most RelayEvents, and stops at the first that passes RelayBytes.
const (
	RelayEvents = 500
	RelayBytes  = 4 << 20
)

// Event is a committed change that waits to be published.
type Event struct {
	ID       string
	Route    string // its routing key on the feed
	Sequence int64
	// Body is an event.Change without its sequence, which MariaDB gives only as it stores the event.
	Body []byte
}

// AppendJSON appends the whole event.Change.
func (e Event) AppendJSON(dst []byte) []byte {
	dst = strconv.AppendInt(append(dst, `{"sequence":`...), e.Sequence, 10)
	return append(append(dst, ','), e.Body[1:]...)
}

// Outbox holds the events that have committed with their changes, until they are published.
type Outbox interface {
	// OnEvents sets what is called after each commit that has events. wake must not block, and is
	// set before the first write.
	OnEvents(wake func())
	// Relay gives send the oldest events that no other node is busy with, if there are any. send
	// returns how many, from the first, RabbitMQ has confirmed, and those are removed.
	Relay(ctx context.Context, stream Stream, send func([]Event) (confirmed int)) error
	// Backlog counts the events that wait.
	Backlog(ctx context.Context, stream Stream) (int64, error)
	// Recover brings to the outbox the events that a crash has left anywhere else.
	Recover(ctx context.Context) error
}

// Notifier implements [Outbox.OnEvents].
type Notifier struct{ wake func() }

// OnEvents implements [Outbox].
func (n *Notifier) OnEvents(wake func()) { n.wake = wake }

// Notify says that events have committed.
func (n *Notifier) Notify() {
	if n.wake != nil {
		n.wake()
	}
}
