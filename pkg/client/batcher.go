package client

import (
	"runtime"
	"strconv"
	"sync"

	"github.com/beds-go/beds/pkg/event"
)

const (
	// A lane's callers are spread over three flights, so that the client, the node and the database each
	// have one to work on. A fourth may leave while the first one's replies are handed out.
	evenFlights = 3
	maxInFlight = evenFlights + 1
	// leastShare is about as many requests as cost the broker and the database what a message does.
	leastShare = 64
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
	inFlight int
	// flying counts the calls of those flights. boarding means that one has yet to take its own.
	flying   int
	boarding bool
	// crowd is about how many calls have lately been under way at once.
	crowd int
}

// ready lets a lone call leave at once. Behind other flights, calls wait until they are most of a
// share or those flights are answered: many small messages would take the time that the work needs.
func (l *batcher) ready() bool {
	enough := l.inFlight == 0 || len(l.waiting) >= min(l.crowd/evenFlights*3/4, event.MaxBundle)
	return len(l.waiting) > 0 && enough && l.inFlight < maxInFlight && !l.boarding
}

func (c *Client) submit(calls ...*call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, call := range calls {
		if call.over {
			continue
		}
		l := c.lanes[call.to]
		if l == nil {
			l = &batcher{}
			c.lanes[call.to] = l
		}
		l.waiting = append(l.waiting, call)
		c.launch(l)
	}
}

// launch starts a flight if calls wait and the lane has room. Client.mu is held.
func (c *Client) launch(l *batcher) {
	if !l.ready() || c.life.Err() != nil {
		return
	}
	l.inFlight, l.boarding = l.inFlight+1, true
	c.tasks.Go(func() {
		boarded := 0
		makeRoom := sync.OnceFunc(func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			l.inFlight, l.flying = l.inFlight-1, l.flying-boarded
			c.launch(l)
		})
		defer makeRoom()
		// Callers that the last reply woke get the chance to join.
		runtime.Gosched()
		if f := c.board(l); f != nil {
			boarded = len(f.calls)
			c.fly(f, makeRoom)
		}
	})
}

// board moves waiting calls into a new flight, or returns nil if there are none.
func (c *Client) board(l *batcher) *batch {
	c.mu.Lock()
	defer c.mu.Unlock()
	l.crowd = max(len(l.waiting)+l.flying, l.crowd*15/16)
	share := min(max(l.crowd/evenFlights, leastShare), event.MaxBundle, len(l.waiting))
	f := &batch{calls: make([]*call, 0, share), byID: make(map[string]*call, share), ended: make(chan struct{})}
	var left []*call
	size := 0
	for at, call := range l.waiting {
		if len(f.calls) == share || len(f.calls) > 0 && size+len(call.body) > bundleBytes {
			left = append(left, l.waiting[at:]...)
			break
		}
		switch {
		case call.over:
		case f.byID[call.id] != nil:
			// Replies are matched by id, so a message holds each id once.
			left = append(left, call)
		default:
			call.flight, f.byID[call.id], f.to = f, call, call.to
			f.calls = append(f.calls, call)
			size += len(call.body)
		}
	}
	l.waiting, l.flying, l.boarding = left, l.flying+len(f.calls), false
	c.launch(l)
	if f.open = len(f.calls); f.open == 0 {
		return nil
	}
	c.lastFlight++
	f.id = strconv.FormatUint(c.lastFlight, 36)
	c.flights[f.id] = f
	return f
}
