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
	// Unknown is the error that kept the cluster's status from being read.
	Unknown     error
	Warnings    []cluster.Warning
	DeadLetters *int64
	Nodes       []nodeCard
	Ready       int
	// Waiting counts the messages in the queues that nodes serve. Loose lists the queues that have no
	// pool.
	Waiting int
	Loose   []cluster.Queue
}

type nodeCard struct {
	cluster.Report
	PoolRows []poolRow
}

// poolRow is one of a node's pools, with its queue.
type poolRow struct {
	cluster.Pool
	Queue cluster.Queue
	Rate  float64
}

func (pr *pageRequest) overview() (*page, error) {
	name := cmp.Or(pr.query.Get("span"), "5m")
	if plotSpans[name] == 0 {
		return nil, event.Errorf(event.CodeInvalid, "span", "span is 5m, 15m or 1h")
	}
	return &page{
		template: "overview", Title: "Overview", Data: pr.buildOverview(name, !pr.streaming()),
		refresh: func() (any, bool, error) { return pr.buildOverview(name, false), true, nil },
	}, nil
}

func (pr *pageRequest) buildOverview(spanName string, fresh bool) overviewData {
	data := overviewData{Span: spanName}
	length := plotSpans[spanName]
	from := time.Now().Add(-length)
	samples, rates := pr.monitor.recent(from, length/plotPoints)
	for _, spec := range charts {
		data.Charts = append(data.Charts, spec.draw(samples, from, length))
	}
	if data.Unknown = pr.Node.Bus.Err(); data.Unknown != nil {
		return data
	}
	status, err := pr.monitor.currentStatus(pr.ctx, fresh)
	data.Unknown = err
	if err != nil {
		return data
	}
	data.Warnings = status.Warnings
	data.DeadLetters = status.DeadLetters
	queues := map[string]cluster.Queue{}
	pooled := map[string]bool{}
	for _, q := range status.Queues {
		queues[q.Key] = q
		if q.Role.IsServed() {
			data.Waiting += q.Messages + q.Delayed
		}
	}
	for _, report := range status.Nodes {
		card := nodeCard{Report: report}
		for _, pool := range report.Pools {
			card.PoolRows = append(card.PoolRows, poolRow{pool, queues[pool.Key], rates[poolID{report.Run, pool.Key}]})
			pooled[pool.Key] = true
		}
		data.Nodes = append(data.Nodes, card)
		if report.State == cluster.Ready {
			data.Ready++
		}
	}
	// Show appServer, which serves the records, first, and admin last.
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

// commandNode pauses, resumes or resizes a pool. It uses the nodes' control queues, which work even while
// adm is paused or waits for MongoDB.
func (pr *pageRequest) commandNode() (*page, error) {
	action, known := nodeActions[pr.r.PathValue("action")]
	if !known {
		return pr.notFound()
	}
	form, err := pr.form(smallFormBytes)
	if err != nil {
		return nil, err
	}
	args := cluster.Args{Node: pr.r.PathValue("node"), Pool: form.Get("pool")}
	if action.op == event.OpNodeResize {
		args.Workers, _ = strconv.Atoi(strings.TrimSpace(form.Get("workers"))) // The command refuses 0, and says what it takes.
	}
	if err := pr.command(request(action.op, args)); err != nil {
		return nil, err
	}
	return pr.redirect(href("/", "span", form.Get("span")), fmt.Sprintf(action.notice, args.Pool, args.Node))
}

func (pr *pageRequest) command(r *event.Request) error {
	if err := pr.needBroker(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(pr.ctx, readTimeout)
	defer cancel()
	nodes, err := pr.RollCall(ctx)
	if err != nil {
		return err
	}
	r.ID = ids.New()
	r.Actor = &pr.who.actor
	outcomes, err := cluster.Command(ctx, pr.Node.Bus, nodes, r)
	if failure := cluster.Failure(outcomes); failure != nil {
		return failure
	}
	return err
}
