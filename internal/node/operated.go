package node

import (
	"context"
	"encoding/json"

	"github.com/beds-go/beds/internal/base/trace"
	"github.com/beds-go/beds/pkg/event"
)

// Operation is a command that an operator gave, and how it ended.
type Operation struct {
	// Request holds the op, the id and the actor. Its own Args may hold secrets.
	Request *event.Request
	// Args and Result are JSON without secrets. Either may be nil.
	Args, Result json.RawMessage
	Err          error
	// ID is set for a command that is reported again each time its request is repeated. It becomes the
	// id of the audit entry and the log event, so each is stored once. With an ID, Operated waits briefly
	// for RabbitMQ to take the entry, so that a crash leaves either the entry or the request in a queue.
	ID string
}

// OnOperated adds a hook that is called after every operator command on this node, even a failed one.
// Hooks run in the order in which they were added.
func (n *Node) OnOperated(hook func(context.Context, Operation)) {
	n.operatedHooks = append(n.operatedHooks, hook)
}

// Operated logs an operator command, whatever the log level, and calls the OnOperated hooks. Every
// command that changes something must call it, on the node that it changes.
func (n *Node) Operated(ctx context.Context, o Operation) {
	log := n.Log.Sample(nil)
	r := o.Request
	entry := log.Info()
	if o.Err != nil {
		entry = log.Warn().Err(o.Err)
	}
	entry.Str("op", string(r.Op)).Str("request_id", r.ID)
	if r.Actor != nil {
		entry.Str("actor", r.Actor.ID).Str("source", r.Actor.Source)
	}
	if o.ID != "" {
		entry.Str("event_id", o.ID)
	}
	if id := trace.ID(r.Traceparent); id != "" {
		entry.Str("trace_id", id)
	}
	if o.Args != nil {
		entry.Interface("args", o.Args)
	}
	if o.Result != nil {
		entry.Interface("result", o.Result)
	}
	entry.Msg("operator command")
	for _, hook := range n.operatedHooks {
		hook(ctx, o)
	}
}
