package node

import (
	"cmp"
	"context"
	"encoding/json"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// heldCommands is how many audit entries can wait in memory until admin's queue takes them.
	heldCommands   = 1000
	firstAuditWait = 100 * time.Millisecond
	maxAuditWait   = 3 * time.Second
)

// commandEntry is the args of an operator command's audit.record.
type commandEntry struct {
	ID          string          `json:"id"`
	Time        time.Time       `json:"time"`
	Op          event.Op        `json:"op"`
	Template    string          `json:"template,omitempty"`
	RequestID   string          `json:"request_id"`
	Actor       *event.Actor    `json:"actor,omitempty"`
	Tenant      string          `json:"tenant,omitempty"`
	Traceparent string          `json:"traceparent,omitempty"`
	Node        string          `json:"node"`
	Args        json.RawMessage `json:"args,omitempty"`
	Result      json.RawMessage `json:"result,omitempty"`
	Error       string          `json:"error,omitempty"`
}

// auditCommands sends each operator command to the audit trail. Entries are sent in the background,
// because the command may be the one that fixes a missing or full queue, and must not wait for it.
func (n *Node) auditCommands() {
	held := make(chan []byte, heldCommands)
	n.OnOperated(func(ctx context.Context, o Operation) {
		r := o.Request
		entry := commandEntry{
			ID: cmp.Or(o.ID, ids.New()), Time: time.Now(), Op: r.Op, Template: r.Template, RequestID: r.ID, Actor: r.Actor,
			Tenant: r.Tenant, Traceparent: r.Traceparent, Node: n.Name, Args: o.Args, Result: o.Result,
		}
		if o.Err != nil {
			entry.Error = o.Err.Error()
		}
		args, _ := operator.Encode(entry) // Its raw members are valid JSON.
		body := []byte(`{"op":"` + string(protocol.OpAuditRecord) + `","id":"` + entry.ID + `","args":` + string(args) + `}`)
		if o.ID != "" && n.postAuditNow(ctx, body) {
			return
		}
		select {
		case held <- body:
		default:
			n.Log.Error().Str("request_id", r.ID).Msg("an operator command is only in the logs: too many wait for the audit trail")
		}
	})
	life, abandon := context.WithCancel(context.Background())
	stopping := make(chan struct{})
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for {
			select {
			case body := <-held:
				n.postAudit(life, body, stopping)
			case <-stopping:
				if len(held) == 0 {
					return
				}
			}
		}
	}()
	n.OnStop(func() {
		defer abandon()
		defer time.AfterFunc(flushTimeout, abandon).Stop()
		close(stopping)
		<-ended
	})
}

// postAuditNow makes one short attempt, and reports whether admin's queue has the entry.
func (n *Node) postAuditNow(ctx context.Context, body []byte) bool {
	ctx, cancel := context.WithTimeout(ctx, maxAuditWait)
	defer cancel()
	return n.Bus.Err() == nil && n.Bus.Post(ctx, event.KeyAdmin, body) == nil
}

// postAudit retries until admin's queue has the entry. Once the node is stopping, it makes one last attempt.
func (n *Node) postAudit(ctx context.Context, body []byte, stopping <-chan struct{}) {
	last := false
	for failures := 1; ; failures++ {
		err := n.Bus.Post(ctx, event.KeyAdmin, body)
		if err == nil {
			return
		}
		if last {
			n.Log.Warn().Err(err).Msg("an operator command is only in the logs: it could not be sent to the audit trail")
			return
		}
		select {
		case <-stopping:
			last = true
		case <-time.After(retry.Backoff(firstAuditWait, maxAuditWait, failures)):
		}
	}
}
