package node

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"sync"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

// errNotMine ends a command that names another node. It gets no answer.
var errNotMine = errors.New("the command is for another node")

// AddControl serves an op on the node's control queue, where it works even if the pools are paused or stalled.
func (n *Node) AddControl(op event.Op, serve operator.Op) { n.controls[op] = serve }

// startControl serves the control queue until stop is called, so it still answers during the drain.
func (n *Node) startControl(life context.Context) (stop func()) {
	for _, op := range cluster.NodeOps {
		n.AddControl(op, n.command)
	}
	n.AddControl(event.OpPing, func(context.Context, *event.Request) (event.Reply, error) { return operator.Records(n.pong()) })
	ctx, cancel := context.WithCancel(context.WithoutCancel(life))
	var listening sync.WaitGroup
	listening.Go(func() {
		n.Bus.Listen(ctx, func() { n.listening.Store(true) }, func(d *bus.Delivery) { n.handleControl(ctx, d) })
	})
	return func() {
		n.announceStop(life)
		cancel()
		listening.Wait()
	}
}

// announceStop tells the cluster that the node is stopping on purpose. It must run before the control
// queue is removed, or the node would appear to be down.
func (n *Node) announceStop(life context.Context) {
	if errors.Is(context.Cause(life), errStopped) {
		report := n.heartbeat()
		report.State = cluster.Stopped
		n.announce(life, report)
	}
}

// handleControl serves a control message, which holds one request. A control queue has no dead-letter
// queue, so a failure is logged if the message has no reply address.
func (n *Node) handleControl(ctx context.Context, d *bus.Delivery) {
	var r event.Request
	var reply event.Reply
	text, err := rawjson.Check(d.Body())
	if err != nil {
		err = event.Errorf(event.CodeInvalid, "", "the body is not JSON: %v", err)
	} else {
		err = r.UnmarshalJSON(text)
	}
	r.ID = cmp.Or(r.ID, clip.Short(d.MessageID()))
	r.Op = cmp.Or(r.Op, event.Op(d.Type()))
	switch serve := n.controls[r.Op]; {
	case err != nil:
	case serve != nil:
		reply, err = serve(ctx, &r)
	case r.Op == protocol.OpClusterHeartbeat:
		return
	default:
		err = n.controls.Unknown(r.Op, "a control queue")
	}
	if errors.Is(err, errNotMine) {
		return
	}
	if err != nil {
		// The report tells a caller that asked many nodes which one refused.
		report, _ := json.Marshal(n.heartbeat())
		reply = event.Reply{Records: []json.RawMessage{report}, Error: protocol.CauseOf(err)}
	}
	reply.ID = r.ID
	if d.WantsReply() {
		body, _ := reply.MarshalJSON() // Only strings and numbers are encoded, which cannot fail.
		d.Reply(body)
	} else if err != nil {
		n.Log.Warn().Err(err).Str("op", clip.Short(string(r.Op))).Msg("a message on the control queue was refused")
	}
}
