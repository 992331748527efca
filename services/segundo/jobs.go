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

// addJobs serves the mig queue. Its intake only enters and reads jobs, so no delivery waits for one.
func addJobs(n *node.Node, own *rec.Store) {
	sizes := n.Config.Segundo.Pools
	if sizes.WhBroker+sizes.CBroker == 0 {
		n.OnReload(func(context.Context, *template.Set) error { return nil })
		return
	}
	kinds := whbroker.Kinds(n.Config)
	maps.Copy(kinds, cbroker.Kinds(n.Config))
	office, fetcher := jobs.New(n, own, n.Templates(), kinds), tiers.NewFetcher(n.Config, n.Templates())
	n.OnStop(fetcher.Close)
	n.OnReload(func(_ context.Context, templates *template.Set) error {
		office.Reload(templates)
		fetcher.Reload(templates)
		return nil
	})
	in := intake{ops: office.Ops, fetch: fetcher.Fetch, fetching: make(chan struct{}, coolFetches)}
	pool := n.AddRequestPool(worker.Spec{Name: whbroker.Pool + "/" + cbroker.Pool, Key: event.KeyJobs, Workers: intakeWorkers, Probe: office.Probe, Handle: in.handle})
	n.AddTask(func(ctx context.Context) {
		office.Serve(ctx, map[string]int{whbroker.Pool: sizes.WhBroker, cbroker.Pool: sizes.CBroker}, pool.Paused)
	})
}

type intake struct {
	ops      func(hops int) operator.Ops
	fetch    operator.Op
	fetching chan struct{}
}

func (in intake) handle(ctx context.Context, requests []*worker.Task) {
	var fetches []*worker.Task
	for _, request := range requests {
		r := &request.Request
		if protocol.ReadsCool(r) {
			fetches = append(fetches, request)
			continue
		}
		switch ops := in.ops(request.Hops()); {
		case ops[r.Op] == nil:
			request.Refuse(ops.Unknown(r.Op, event.KeyJobs))
		case !r.Deadline.IsZero() && time.Now().After(r.Deadline):
			// A command that has waited out an outage may no longer be meant.
			request.Refuse(event.Errorf(event.CodeInvalid, "deadline", "%s reached segundo after its deadline, and was not carried out", r.Op))
		default:
			node.Serve(ctx, request, ops[r.Op])
		}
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
