package routes

import (
	"fmt"
	"sync"
	"time"
)

// troubleLasts is how long a failure is reported. It is longer than the pause between two attempts
// to send a copy, so a lasting failure is reported without gaps.
const troubleLasts = 5 * time.Second

// trouble remembers, for a short time, the latest reason why a copy could not be sent.
type trouble struct {
	mu    sync.Mutex
	cause error
	at    time.Time
}

// note records a copy's failure, and reports whether it is the first after a time without trouble.
func (t *trouble) note(s *outgoing) (isNew bool) {
	isNew = t.Trouble() == nil
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cause = fmt.Errorf("copies for %s wait: %w", s.next, s.Err)
	t.at = time.Now()
	return isNew
}

// Trouble implements [worker.Stream].
func (t *trouble) Trouble() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.at) > troubleLasts {
		return nil
	}
	return t.cause
}
