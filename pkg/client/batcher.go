package client

import (
	"runtime"
	"strconv"
	"sync"

	"github.com/beds-go/beds/pkg/event"
)

const (
	// targetInFlight spreads an address's calls over three batches, so that the client, the node and the database
	// each have one to work on. A fourth may leave while the first one's replies are handed out.
	targetInFlight = 3
	maxInFlight    = targetInFlight + 1
	// minBatchSize is the smallest limit on a batch's size. A message's overhead costs the broker and the database
	// about as much as this many requests.
	minBatchSize = 64
	// bundleBytes is where a bundle stops growing. Past it, a bigger message saves nothing.
	bundleBytes = 1 << 20
)

// address is all that the requests of one message must share.
type address struct {
	key string
	// fallback is tried when key is a guess, and has no queue.
	fallback string
	priority uint8
	oneWay   bool
}

// batcher holds the calls that wait to leave for one address. Client.mu guards it.
type batcher struct {
	waiting  []*call
	inFlight int // batches
	// callsInFlight counts the calls in those batches.
	callsInFlight int
	// filling means that a batch has been started, and has not taken its calls yet.
	filling bool
	// concurrency estimates how many calls have recently been under way at once.
	concurrency int
}

// ready reports whether a new batch should start. With none in flight, a call leaves at once. Otherwise calls
// wait until they make up three quarters of a batch, or the earlier batches are answered, because many small
// messages would cost more than the work in them.
func (q *batcher) ready() bool {
	enough := q.inFlight == 0 || len(q.waiting) >= min(q.concurrency/targetInFlight*3/4, event.MaxBundle)
	return len(q.waiting) > 0 && enough && q.inFlight < maxInFlight && !q.filling
}

func (c *Client) submit(calls ...*call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, call := range calls {
		if call.over {
			continue
		}
		q := c.batchers[call.to]
		if q == nil {
			q = &batcher{}
			c.batchers[call.to] = q
		}
		q.waiting = append(q.waiting, call)
		c.launch(q)
	}
}

// launch starts a batch if the batcher is ready for one. The caller holds Client.mu.
func (c *Client) launch(q *batcher) {
	if !q.ready() || c.life.Err() != nil {
		return
	}
	q.inFlight++
	q.filling = true
	c.tasks.Go(func() {
		filled := 0
		makeRoom := sync.OnceFunc(func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			q.inFlight--
			q.callsInFlight -= filled
			c.launch(q)
		})
		defer makeRoom()
		// Yield, so that callers whom the last reply woke can add their next calls to this batch.
		runtime.Gosched()
		if b := c.fill(q); b != nil {
			filled = len(b.calls)
			c.send(b, makeRoom)
		}
	})
}

// fill moves waiting calls into a new batch. It returns nil if there are none.
func (c *Client) fill(q *batcher) *batch {
	c.mu.Lock()
	defer c.mu.Unlock()
	q.concurrency = max(len(q.waiting)+q.callsInFlight, q.concurrency*15/16)
	maxCalls := min(max(q.concurrency/targetInFlight, minBatchSize), event.MaxBundle, len(q.waiting))
	b := &batch{calls: make([]*call, 0, maxCalls), byID: make(map[string]*call, maxCalls), ended: make(chan struct{})}
	var left []*call
	size := 0
	for at, call := range q.waiting {
		if len(b.calls) == maxCalls || len(b.calls) > 0 && size+len(call.body) > bundleBytes {
			left = append(left, q.waiting[at:]...)
			break
		}
		switch {
		case call.over:
		case b.byID[call.id] != nil:
			// Replies are matched by id, so a message holds each id once.
			left = append(left, call)
		default:
			call.batch = b
			b.byID[call.id] = call
			b.to = call.to
			b.calls = append(b.calls, call)
			size += len(call.body)
		}
	}
	q.waiting = left
	q.callsInFlight += len(b.calls)
	q.filling = false
	c.launch(q)
	b.open = len(b.calls)
	if b.open == 0 {
		return nil
	}
	c.lastBatchID++
	b.id = strconv.FormatUint(c.lastBatchID, 36)
	c.batches[b.id] = b
	return b
}
