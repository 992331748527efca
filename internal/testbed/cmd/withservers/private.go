package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"github.com/beds-go/beds/internal/devstack"
	"github.com/beds-go/beds/internal/testbed/control"
)

// serveRequests answers requests until standard input ends. That happens however the test binary exits.
func serveRequests(ctx context.Context, s servers, kind devstack.Kind) error {
	// The data is about to be deleted, so a clean shutdown would only cost time.
	defer s.stack.Server(kind).Kill()

	requests := make(chan control.Request)
	go func() {
		defer close(requests)
		for input := json.NewDecoder(os.Stdin); ; {
			var request control.Request
			if input.Decode(&request) != nil {
				return
			}
			requests <- request
		}
	}()

	output := json.NewEncoder(os.Stdout)
	for reply := (control.Reply{Variables: s.variables}); ; {
		if err := output.Encode(reply); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case request, open := <-requests:
			if !open {
				return nil
			}
			reply = control.Reply{}
			if err := perform(ctx, s.stack, kind, request); err != nil {
				reply.Error = err.Error()
			}
		}
	}
}

func perform(ctx context.Context, stack *devstack.Stack, kind devstack.Kind, request control.Request) error {
	server := stack.Server(kind)
	switch request.Action {
	case control.Start:
		return server.Start(ctx)
	case control.Stop:
		server.Stop()
	case control.Kill:
		server.Kill()
	case control.Freeze:
		return server.Freeze()
	case control.Thaw:
		return server.Thaw()
	case control.RabbitMQCtl:
		return stack.RabbitMQCtl(ctx, request.Arguments...)
	default:
		return fmt.Errorf("unknown action %q", request.Action)
	}
	return nil
}
