package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/user"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// clockMargin is added to a deadline, so that an admin whose clock runs ahead does not drop the request.
	clockMargin = 5 * time.Minute
	// dlqChangeTimeout is the wait for one page of a replay or discard. It is long because, after
	// giving up halfway, the number of letters changed is unknown.
	dlqChangeTimeout = time.Minute
)

// operatorActor identifies the person running the command, as user@host.
func operatorActor() *event.Actor {
	name := "unknown"
	if current, err := user.Current(); err == nil {
		name = current.Username
	}
	host, _ := os.Hostname()
	return &event.Actor{ID: name + "@" + host, Source: event.SourceCLI}
}

func operatorRequest(op event.Op, args any) (event.Request, error) {
	encoded, err := operator.Encode(args)
	return event.Request{ID: ids.New(), Op: op, Args: encoded, Actor: operatorActor()}, err
}

// askAdmin sends a request to admin. The request carries a deadline, so that an admin that starts
// much later does not carry it out.
func (a *app) askAdmin(ctx context.Context, s *session, request event.Request) (event.Reply, error) {
	timeout := a.timeout
	if request.Op == event.OpDLQReplay || request.Op == event.OpDLQDiscard {
		timeout = a.timeoutOr(dlqChangeTimeout)
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request.Deadline = time.Now().Add(timeout + clockMargin)
	reply, err := s.Do(ctx, request)
	if errors.Is(err, event.CodeTimeout) {
		err = event.Errorf(event.CodeTimeout, "", "admin did not answer in time, though it may still act; `beds status` shows whether it and its MongoDB are up")
	}
	return reply, err
}

func decodeAll[T any](reply event.Reply) ([]T, error) {
	values := make([]T, len(reply.Records))
	for at, record := range reply.Records {
		if err := json.Unmarshal(record, &values[at]); err != nil {
			return nil, fmt.Errorf("admin's answer cannot be read: %w", err)
		}
	}
	return values, nil
}
