package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// answerTimeout is how long a node that still has its control queue may stay silent.
	answerTimeout = 3 * time.Second
	// unexpectedNodeWait is how long a roll call waits, after the first answer, for nodes that it did not expect.
	unexpectedNodeWait = 200 * time.Millisecond
)

var statusRequest = []byte(`{"op":"` + event.OpNodeStatus + `"}`)

// RollCall returns the reports of the nodes that answer. It waits for each that is expected, unless
// RabbitMQ says that its control queue is gone.
func RollCall(ctx context.Context, b *bus.Bus, expected []Report) ([]Report, error) {
	waiting, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	call, err := b.Call(waiting)
	if err != nil {
		return nil, err
	}
	defer call.Close()
	g := collector{call: call, awaited: runsOf(expected), answers: map[string]answer{}}
	if err = call.Send(event.KeyAllNodes, statusRequest); err == nil {
		err = g.until(waiting, func() bool { return len(g.answers) > 0 || g.nobody })
	}
	if err == nil && !g.nobody {
		brief, cancel := context.WithTimeout(waiting, unexpectedNodeWait)
		defer cancel()
		err = g.until(brief, func() bool { return false })
	}
	if err == nil && !g.nobody {
		err = g.ask(waiting, statusRequest)
	}
	if err == nil {
		err = ctx.Err()
	}
	var reports []Report
	for _, a := range g.answers {
		reports = append(reports, a.report)
	}
	return reports, err
}

// answer is a node's reply. A refusal includes the node's report too.
type answer struct {
	report Report
	cause  *event.Error
}

// collector collects the answers to a call, by the run id of the node.
type collector struct {
	call    *bus.Call
	awaited map[string]string // each run's node name
	answers map[string]answer
	// nobody means that there is no control queue at all.
	nobody bool
}

func runsOf(reports []Report) map[string]string {
	runs := make(map[string]string, len(reports))
	for _, r := range reports {
		runs[r.Run] = r.Node
	}
	return runs
}

// ask sends a request to each awaited node by name, and waits until it has answered or is known to be gone.
func (g *collector) ask(ctx context.Context, body []byte) error {
	for _, name := range slices.Compact(slices.Sorted(maps.Values(g.awaited))) {
		if err := g.call.Send(event.KeyNodePrefix+name, body); err != nil {
			return err
		}
	}
	return g.until(ctx, func() bool { return len(g.awaited) == 0 })
}

// until collects answers until enough returns true or ctx's deadline passes. Reaching the deadline is not an error.
func (g *collector) until(ctx context.Context, enough func() bool) error {
	for !enough() {
		next, err := g.call.Next(ctx)
		if errors.Is(err, context.DeadlineExceeded) {
			return nil
		} else if err != nil {
			return err
		}
		g.nobody = g.nobody || next.Unroutable == event.KeyAllNodes
		maps.DeleteFunc(g.awaited, func(_, name string) bool { return event.KeyNodePrefix+name == next.Unroutable })

		var reply event.Reply
		var report Report
		if reply.UnmarshalJSON(next.Body) == nil && len(reply.Records) == 1 && json.Unmarshal(reply.Records[0], &report) == nil && report.Run != "" {
			g.answers[report.Run] = answer{report, reply.Error}
			delete(g.awaited, report.Run)
		}
	}
	return nil
}
