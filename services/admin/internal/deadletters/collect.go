package deadletters

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/queues"
)

const (
	// registryInterval is how soon a new node's queues are noticed. It can be short because the node
	// registry is in memory.
	registryInterval = 200 * time.Millisecond
	// searchInterval is how often RabbitMQ is asked whether the standard queues exist that no node has
	// reported.
	searchInterval = 10 * time.Minute

	batchLetters = 250
	firstPause   = 200 * time.Millisecond
	maxPause     = 5 * time.Second
)

// Collect empties every dead-letter queue of the environment into MongoDB, until ctx ends.
func (svc *Service) Collect(ctx context.Context) {
	collected := promauto.With(svc.node.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "beds_dead_letters_collected_total", Help: "Messages moved from a dead-letter queue into MongoDB.",
	}, []string{"queue"})
	var collectors sync.WaitGroup
	defer collectors.Wait()
	var served []string
	var searched time.Time
	for ; ctx.Err() == nil; retry.Sleep(ctx, registryInterval) {
		keys := svc.registry.Keys()
		if time.Since(searched) > searchInterval {
			if found, err := svc.search(ctx, slices.Concat(served, keys)); err == nil {
				keys = append(keys, found...)
				searched = time.Now()
			}
		}
		for _, key := range keys {
			if slices.Contains(served, key) {
				continue
			}
			served = append(served, key)
			queue := svc.node.Bus.Queue(queues.Spec(key))
			collectors.Go(func() { svc.collect(ctx, queue, collected.WithLabelValues(queue.Name())) })
		}
	}
}

// search finds the queues of nodes that came and went before any admin had started.
func (svc *Service) search(ctx context.Context, known []string) (found []string, err error) {
	for _, key := range cluster.UsualKeys {
		if slices.Contains(known, key) {
			continue
		}
		exists, err := svc.node.Bus.Queue(queues.Spec(key)).HasDeadLetterQueue(ctx)
		if err != nil {
			return nil, err
		}
		if exists {
			found = append(found, key)
		}
	}
	return found, nil
}

// collect empties one dead-letter queue until ctx ends, and retries after failures.
func (svc *Service) collect(ctx context.Context, queue bus.Queue, collected prometheus.Counter) {
	warned := false
	for failures := 1; ; failures++ {
		began := time.Now()
		err := svc.prober.Probe(ctx)
		if err == nil {
			err = svc.drain(ctx, queue, collected, func() { warned = false })
		}
		if ctx.Err() != nil {
			return
		}
		if time.Since(began) > 2*maxPause {
			failures = 1
		}
		// The warning goes to the local log only. If it were shipped, a warning about dead log events
		// could create more of them.
		if !warned && failures > 1 {
			warned = true
			svc.node.LocalLog.Warn().Err(err).Str("queue", queue.Name()).Msg("dead letters cannot be collected for now; they wait in RabbitMQ")
		}
		retry.Sleep(ctx, retry.Backoff(firstPause, maxPause, failures))
	}
}

// drain stores a queue's letters in batches, and acks each only once it is stored. If it fails, the
// unacked ones go back to the queue.
func (svc *Service) drain(ctx context.Context, queue bus.Queue, collected prometheus.Counter, stored func()) error {
	consumer, err := queue.ConsumeDeadLetters(ctx)
	if err != nil {
		return err
	}
	defer consumer.Close()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-consumer.Lost():
			return consumer.Err()
		case first := <-consumer.Deliveries():
			batch := []*bus.Delivery{first}
			for size := len(first.Body()); len(consumer.Deliveries()) > 0 && len(batch) < batchLetters && size < loadBytes; {
				batch = append(batch, <-consumer.Deliveries())
				size += len(batch[len(batch)-1].Body())
			}
			if err := svc.file(ctx, arrivalsOf(queue.Key(), batch)); err != nil {
				return err
			}
			for _, delivery := range batch {
				delivery.Ack()
			}
			collected.Add(float64(len(batch)))
			stored()
		}
	}
}
