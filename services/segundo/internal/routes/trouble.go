package routes

import (
	"fmt"
	"sync"
	"time"
)

// troubleLasts outlives the pause between two tries of a copy.
const troubleLasts = 5 * time.Second

// trouble is the latest reason why a copy could not be sent, while that goes on.
type trouble struct {
	mu    sync.Mutex
	cause error
	at    time.Time
}

// note reports whether the trouble is news.
func (t *trouble) note(s *outgoing) (news bool) {
	news = t.Trouble() == nil
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cause, t.at = fmt.Errorf("copies for %s wait: %w", s.next, s.Err), time.Now()
	return news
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
