package console

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/pkg/event"
)

var plotSpans = map[string]time.Duration{"5m": 5 * time.Minute, "15m": 15 * time.Minute, "1h": historySpan}

type overviewData struct {
	Span   string
	Charts []chart
	// Unknown is why the cluster cannot be seen.
	Unknown     error
	Warnings    []cluster.Warning
	DeadLetters *int64
	Nodes       []nodeCard
	Ready       int
	// Waiting counts the messages in the queues that nodes serve, and Loose are the queues with no pool.
	Waiting int
	Loose   []cluster.Queue
}

type nodeCard struct {
	cluster.Report
	Lanes []lane
}

// lane is a queue, and a node's pool on it.
type lane struct {
	cluster.Pool
	Queue cluster.Queue
	Rate  float64
}

func (v *pageRequest) overview() (*page, error) {
	name := cmp.Or(v.query.Get("span"), "5m")
	if plotSpans[name] == 0 {
		return nil, event.Errorf(event.CodeInvalid, "span", "span is 5m, 15m or 1h")
	}
	return &page{
		template: "overview", Title: "Overview", Data: v.picture(name, !v.streaming()),
		refresh: func() (any, bool, error) { return v.picture(name, false), true, nil },
	}, nil
}

func (v *pageRequest) picture(spanName string, fresh bool) overviewData {
	data, length := overviewData{Span: spanName}, plotSpans[spanName]
	from := time.Now().Add(-length)
	samples, rates := v.monitor.recent(from, length/plotPoints)
	for _, spec := range charts {
		data.Charts = append(data.Charts, spec.draw(samples, from, length))
	}
	if data.Unknown = v.Node.Bus.Err(); data.Unknown != nil {
		return data
	}
	status, err := v.monitor.look(v.ctx, fresh)
	if data.Unknown = err; err != nil {
		return data
	}
	data.Warnings, data.DeadLetters = status.Warnings, status.DeadLetters
	queues, pooled := map[string]cluster.Queue{}, map[string]bool{}
	for _, q := range status.Queues {
		if queues[q.Key] = q; q.Role.IsServed() {
			data.Waiting += q.Messages + q.Delayed
		}
	}
	for _, report := range status.Nodes {
		card := nodeCard{Report: report}
		for _, pool := range report.Pools {
			card.Lanes, pooled[pool.Key] = append(card.Lanes, lane{pool, queues[pool.Key], rates[poolID{report.Run, pool.Key}]}), true
		}
		if data.Nodes = append(data.Nodes, card); report.State == cluster.Ready {
			data.Ready++
		}
	}
	// Records come first, and admin's housekeeping last.
	slices.SortStableFunc(data.Nodes, func(a, b nodeCard) int { return rank(a.Service) - rank(b.Service) })
	data.Loose = slices.DeleteFunc(slices.Clone(status.Queues), func(q cluster.Queue) bool { return pooled[q.Key] })
	return data
}

func rank(service string) int {
	return slices.Index([]string{"appServer", "segundo", "tercero", cluster.AdminService}, service)
}

var nodeActions = map[string]struct {
	op     event.Op
	notice string
}{
	"pause":  {event.OpNodePause, "Paused %s on %s. Its messages wait in the queue."},
	"resume": {event.OpNodeResume, "Resumed %s on %s."},
	"resize": {event.OpNodeResize, "Resized %s on %s, until the node restarts."},
}

// commandNode goes by the control queues, which work while adm is paused or waits for MongoDB.
func (v *pageRequest) commandNode() (*page, error) {
	action, known := nodeActions[v.r.PathValue("action")]
	if !known {
		return v.notFound()
	}
	form, err := v.form(smallFormBytes)
	if err != nil {
		return nil, err
	}
	args := cluster.Args{Node: v.r.PathValue("node"), Pool: form.Get("pool")}
	if action.op == event.OpNodeResize {
		args.Workers, _ = strconv.Atoi(strings.TrimSpace(form.Get("workers"))) // The command refuses 0, and says what it takes.
	}
	if err := v.command(request(action.op, args)); err != nil {
		return nil, err
	}
	return v.redirect(href("/", "span", form.Get("span")), fmt.Sprintf(action.notice, args.Pool, args.Node))
}

func (v *pageRequest) command(r *event.Request) error {
	if err := v.needBroker(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(v.ctx, readPatience)
	defer cancel()
	nodes, err := v.RollCall(ctx)
	if err != nil {
		return err
	}
	r.ID, r.Actor = ids.New(), &v.who.actor
	outcomes, err := cluster.Command(ctx, v.Node.Bus, nodes, r)
	if failure := cluster.Failure(outcomes); failure != nil {
		return failure
	}
	return err
}
