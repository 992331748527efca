package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/pkg/event"
)

// adminTimeout is long enough for an admin's own waits, for MongoDB and for nodes that do not answer.
const adminTimeout = 10 * time.Second

// Ask returns the status as an admin gives it. If none does, it returns what can be seen without
// one: the nodes that answer, and the queues.
func Ask(ctx context.Context, b *bus.Bus) (Status, error) {
	nodes, err := RollCall(ctx, b, nil)
	if err != nil {
		status, surveyErr := Survey(ctx, b, nil, UsualKeys)
		status.Warnings = nil
		status.Warn("rabbitmq", "the nodes cannot be asked: %v", err)
		return status, surveyErr
	}
	err = errors.New("no admin is running")
	if at := slices.IndexFunc(nodes, func(r Report) bool { return r.Service == AdminService }); at >= 0 {
		var status Status
		if status, err = askAdmin(ctx, b, nodes[at].Node); err == nil {
			return status, nil
		}
	}
	status, surveyErr := Survey(ctx, b, nodes, UsualKeys)
	status.Warn("no_admin", "%v, so nodes that are down or stopped are not listed", err)
	return status, surveyErr
}

func askAdmin(ctx context.Context, b *bus.Bus, name string) (status Status, err error) {
	ctx, cancel := context.WithTimeout(ctx, adminTimeout)
	defer cancel()
	err = AskNode(ctx, b, name, event.Request{Op: event.OpClusterStatus}, &status)
	return status, err
}

// AskNode sends a request to a node, and decodes the one record of its answer into record. It uses
// the control queue, which works even while the adm queue is not served.
func AskNode(ctx context.Context, b *bus.Bus, name string, request event.Request, record any) error {
	body, err := request.MarshalJSON()
	if err != nil {
		return err
	}
	call, err := b.Call(ctx)
	if err != nil {
		return err
	}
	defer call.Close()
	for err = call.Send(event.KeyNodePrefix+name, body); err == nil; {
		next, waitErr := call.Next(ctx)
		var reply event.Reply
		switch {
		case waitErr != nil || reply.UnmarshalJSON(next.Body) != nil:
			return errors.New(name + " does not answer")
		case reply.OK && len(reply.Records) == 1:
			return json.Unmarshal(reply.Records[0], record)
		// A refusal of the op itself is ignored: it comes from another service's node with the same name.
		case reply.Error != nil && reply.Error.Field != "op":
			err = errors.New(name + " says: " + reply.Error.Message)
		}
	}
	return err
}
