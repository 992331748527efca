package bedslog

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
)

const bufferBytes = 32 << 20

var errBufferFull = errors.New("the buffer is full")

type entry struct {
	number uint64
	text   []byte
}

// loan is a batch of events that is being sent or spooled. They count against the buffer's limits
// until the loan is settled.
type loan struct{ entries []entry }

func (l *loan) texts() [][]byte {
	texts := make([][]byte, len(l.entries))
	for at, e := range l.entries {
		texts[at] = e.text
	}
	return texts
}

// buffer holds events in memory, oldest first.
type buffer struct {
	limit int

	mu            sync.Mutex
	closed        bool
	waiting       []entry
	loans         []*loan
	events, bytes int // waiting and lent
	last          uint64
	settled       chan struct{} // closed and replaced at each settle
}

func newBuffer(limit int) *buffer { return &buffer{limit: limit, settled: make(chan struct{})} }

// add appends an event, and reports whether the buffer is over half full. A vital event may fill the
// buffer to twice its limits.
func (b *buffer) add(text []byte, vital bool) (crowded bool, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	share := 1
	if vital {
		share = 2
	}
	switch {
	case b.closed:
		return false, ErrClosed
	case b.events/share >= b.limit || (b.bytes+len(text))/share > bufferBytes:
		return true, errBufferFull
	}
	b.push(text)
	return b.overHalf(), nil
}

// addOwn appends an event that the shipper itself made. It ignores the limits, and works after close.
func (b *buffer) addOwn(text []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.push(text)
}

func (b *buffer) push(text []byte) {
	b.last++
	b.waiting = append(b.waiting, entry{b.last, text})
	b.events++
	b.bytes += len(text)
}

func (b *buffer) overHalf() bool { return b.events > b.limit/2 || b.bytes > bufferBytes/2 }

func (b *buffer) crowded() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.overHalf()
}

func (b *buffer) count() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.events
}

func (b *buffer) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
}

// lend takes the oldest events that fit the bounds, and always at least one. It returns nil if none is waiting.
func (b *buffer) lend(maxEvents, maxBytes int) *loan {
	b.mu.Lock()
	defer b.mu.Unlock()
	n := fitting(b.waiting, func(e entry) int { return len(e.text) }, maxEvents, maxBytes)
	if n == 0 {
		return nil
	}
	l := &loan{entries: slices.Clone(b.waiting[:n])}
	clear(b.waiting[:n])
	b.waiting = b.waiting[n:]
	b.loans = append(b.loans, l)
	return l
}

// fitting returns how many leading items fit the bounds. The first item always counts as fitting.
func fitting[T any](items []T, size func(T) int, maxItems, maxBytes int) int {
	for n, item := range items {
		maxBytes -= size(item)
		if n > 0 && (n == maxItems || maxBytes < 0) {
			return n
		}
	}
	return len(items)
}

// settle ends a loan. Its first done events leave the buffer, and the others wait again.
func (b *buffer) settle(l *loan, done int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, e := range l.entries[:done] {
		b.events--
		b.bytes -= len(e.text)
	}
	if done < len(l.entries) {
		b.waiting = slices.Concat(l.entries[done:], b.waiting)
		slices.SortFunc(b.waiting, func(x, y entry) int { return cmp.Compare(x.number, y.number) })
	}
	b.loans = slices.DeleteFunc(b.loans, func(other *loan) bool { return other == l })
	close(b.settled)
	b.settled = make(chan struct{})
}

// snapshot returns every event, lent or not, newest first.
func (b *buffer) snapshot() [][]byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := loan{entries: slices.Clone(b.waiting)}
	for _, l := range b.loans {
		all.entries = append(all.entries, l.entries...)
	}
	slices.SortFunc(all.entries, func(x, y entry) int { return cmp.Compare(y.number, x.number) })
	return all.texts()
}

// waitSettled waits until every event that is in the buffer now has left it.
func (b *buffer) waitSettled(ctx context.Context) error {
	b.mu.Lock()
	newest := b.last
	b.mu.Unlock()
	holds := func(entries []entry) bool { return len(entries) > 0 && entries[0].number <= newest }
	for {
		b.mu.Lock()
		pending := holds(b.waiting) || slices.ContainsFunc(b.loans, func(l *loan) bool { return holds(l.entries) })
		settled := b.settled
		b.mu.Unlock()
		if !pending {
			return nil
		}
		select {
		case <-settled:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
