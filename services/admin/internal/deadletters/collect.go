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
)

const (
	// rosterInterval is how soon a new node's queues are noticed. The roster is in memory.
	rosterInterval = 200 * time.Millisecond
	// searchInterval is how often RabbitMQ is asked for the usual queues that no node has told of.
	searchInterval = 10 * time.Minute

	batchLetters = 250
	firstPause   = 200 * time.Millisecond
	maxPause     = 5 * time.Second
)

// Collect empties every dead-letter queue of the environment into MongoDB, until ctx ends.
func (o *Service) Collect(ctx context.Context) {
	collected := promauto.With(o.node.Metrics).NewCounterVec(prometheus.CounterOpts{
		Name: "beds_dead_letters_collected_total", Help: "Messages moved from a dead-letter queue into MongoDB.",
	}, []string{"queue"})
	var collectors sync.WaitGroup
	defer collectors.Wait()
	var served []string
	var searched time.Time
	for ; ctx.Err() == nil; retry.Sleep(ctx, rosterInterval) {
		keys := o.roster.Keys()
		if time.Since(searched) > searchInterval {
			if found, err := o.search(ctx, slices.Concat(served, keys)); err == nil {
				keys, searched = append(keys, found...), time.Now()
			}
		}
		for _, key := range keys {
			if queue := o.node.Bus.Queue(key); !slices.Contains(served, key) {
				served = append(served, key)
				collectors.Go(func() { o.collect(ctx, queue, collected.WithLabelValues(queue.Name())) })
			}
		}
	}
}

// search finds the queues of nodes that came and went before any admin had started.
func (o *Service) search(ctx context.Context, known []string) (found []string, err error) {
	for _, key := range cluster.UsualKeys {
		if slices.Contains(known, key) {
			continue
		}
		exists, err := o.node.Bus.Queue(key).HasDeadLetterQueue(ctx)
		if err != nil {
			return nil, err
		}
		if exists {
			found = append(found, key)
		}
	}
	return found, nil
}

func (o *Service) collect(ctx context.Context, queue bus.Queue, collected prometheus.Counter) {
	told := false
	for failures := 1; ; failures++ {
		began := time.Now()
		err := o.prober.Probe(ctx)
		if err == nil {
			err = o.drain(ctx, queue, collected, func() { told = false })
		}
		if ctx.Err() != nil {
			return
		}
		if time.Since(began) > 2*maxPause {
			failures = 1
		}
		// Shipped, a warning about the logs' dead letters could make more of them.
		if !told && failures > 1 {
			told = true
			o.node.LocalLog.Warn().Err(err).Str("queue", queue.Name()).Msg("dead letters cannot be collected for now; they wait in RabbitMQ")
		}
		retry.Sleep(ctx, retry.Backoff(firstPause, maxPause, failures))
	}
}

// drain acks a letter only once it is stored. Those in hand go back to the queue when it fails.
func (o *Service) drain(ctx context.Context, queue bus.Queue, collected prometheus.Counter, stored func()) error {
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
			if err := o.file(ctx, arrivalsOf(queue.Key(), batch)); err != nil {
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
