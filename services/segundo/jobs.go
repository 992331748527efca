package segundo

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/cbroker"
	"github.com/beds-go/beds/services/segundo/internal/jobs"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
	"github.com/beds-go/beds/services/segundo/internal/whbroker"
)

const (
	intakeWorkers = 4
	// coolFetches bounds the fetches that run at once, however they were bundled.
	coolFetches = 8
)

// addJobs serves the mig queue. Its intake pool only stores and reads jobs, which run elsewhere, so
// no delivery waits for a job to finish.
func addJobs(n *node.Node, own *rec.Store) {
	sizes := n.Config.Segundo.Pools
	if sizes.WhBroker+sizes.CBroker == 0 {
		n.OnReload(func(context.Context, *template.Set) error { return nil })
		return
	}
	kinds := whbroker.Kinds(n.Config)
	maps.Copy(kinds, cbroker.Kinds(n.Config))
	manager := jobs.New(n, own, n.Templates(), kinds)
	fetcher := tiers.NewFetcher(n.Config, n.Templates())
	n.OnStop(fetcher.Close)
	n.OnReload(func(_ context.Context, templates *template.Set) error {
		manager.Reload(templates)
		fetcher.Reload(templates)
		return nil
	})
	in := intake{ops: manager.Ops, fetch: fetcher.Fetch, fetching: make(chan struct{}, coolFetches)}
	pool := n.AddRequestPool(worker.Spec{Name: whbroker.Pool + "/" + cbroker.Pool, Key: event.KeyJobs, Workers: intakeWorkers, Probe: manager.Probe, Handle: in.handle})
	n.AddBackground(func(ctx context.Context) {
		manager.Serve(ctx, map[string]int{whbroker.Pool: sizes.WhBroker, cbroker.Pool: sizes.CBroker}, pool.Paused)
	})
}

// intake handles the mig queue's requests: operations on jobs, and fetches from the cool tier.
type intake struct {
	ops      func(hops int) operator.Ops
	fetch    operator.Op
	fetching chan struct{}
}

func (in intake) handle(ctx context.Context, requests []*worker.Task) {
	var fetches []*worker.Task
	for _, request := range requests {
		if protocol.ReadsCool(&request.Request) {
			fetches = append(fetches, request)
			continue
		}
		in.serveCommand(ctx, request)
	}
	var running sync.WaitGroup
	defer running.Wait()
	for _, request := range fetches {
		in.fetching <- struct{}{}
		running.Go(func() {
			defer func() { <-in.fetching }()
			worker.Isolate(ctx, []*worker.Task{request}, func(ctx context.Context, _ []*worker.Task) { node.Serve(ctx, request, in.fetch) })
		})
	}
}

// serveCommand serves an operation on jobs, unless it is unknown or past its deadline.
func (in intake) serveCommand(ctx context.Context, request *worker.Task) {
	r := &request.Request
	ops := in.ops(request.Hops())
	if ops[r.Op] == nil {
		request.Refuse(ops.Unknown(r.Op, event.KeyJobs))
		return
	}
	if !r.Deadline.IsZero() && time.Now().After(r.Deadline) {
		// The operator may no longer want a command that sat in the queue through an outage.
		request.Refuse(event.Errorf(event.CodeInvalid, "deadline", "%s reached segundo after its deadline, and was not carried out", r.Op))
		return
	}
	node.Serve(ctx, request, ops[r.Op])
}
