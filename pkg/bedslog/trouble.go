package bedslog

import (
	"fmt"
	"os"
	"sync"
	"time"
)

const reportEvery = 30 * time.Second

// troubleKind is a cause of trouble. Each has its own rate limit, so that a lasting one hides no other.
type troubleKind int

const (
	undelivered troubleKind = iota
	noAdmin
	overflowed
	abandoned
	spoolFull
	unwritable
	unreadable
	damaged
	troubleKinds
)

// reporter calls OnTrouble on a goroutine of its own, so a slow one holds up nothing.
type reporter struct {
	reports chan error
	ended   chan struct{}

	mu     sync.Mutex
	closed bool
	last   [troubleKinds]time.Time
}

func newReporter(onTrouble func(error)) *reporter {
	if onTrouble == nil {
		onTrouble = func(err error) { fmt.Fprintln(os.Stderr, "bedslog:", err) }
	}
	r := &reporter{reports: make(chan error, 2*troubleKinds), ended: make(chan struct{})}
	go func() {
		defer close(r.ended)
		for err := range r.reports {
			onTrouble(err)
		}
	}()
	return r
}

func (r *reporter) report(kind troubleKind, explain func() error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || time.Since(r.last[kind]) < reportEvery {
		return
	}
	select {
	case r.reports <- explain():
		r.last[kind] = time.Now()
	default:
	}
}

func (r *reporter) close() {
	r.mu.Lock()
	r.closed = true
	close(r.reports)
	r.mu.Unlock()
	<-r.ended
}

func (s *Shipper) reportSpool(kind troubleKind, err error) {
	if err != nil {
		s.trouble.report(kind, func() error { return fmt.Errorf("the log spool in %s: %w", s.config.SpoolDir, err) })
	}
}

func (s *Shipper) lose(events int, kind troubleKind, cause error) {
	total := s.dropped.Add(int64(events))
	s.trouble.report(kind, func() error { return fmt.Errorf("log events were lost (%d so far): %w", total, cause) })
}

// summary returns an event that reports the losses since the last summary, or nil if there are none.
// It also returns the total lost so far.
func (s *Shipper) summary() (text []byte, total int64) {
	total = s.dropped.Load()
	if untold := total - s.summarized.Load(); untold > 0 {
		line := fmt.Appendf(nil, `{"level":"warn","message":"%d log events were lost before they could be shipped","dropped":%[1]d}`, untold)
		text, _ = s.config.prepare(line, time.Now())
	}
	return text, total
}

// summarize buffers a summary event if there are new losses, and reports whether it did.
func (s *Shipper) summarize() bool {
	text, total := s.summary()
	if text != nil {
		s.buffer.addOwn(text)
		s.summarized.Store(total)
	}
	return text != nil
}
