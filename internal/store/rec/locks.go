package rec

import (
	"context"
	"sync"

	"github.com/beds-go/beds/internal/template"
)

// keyLocks make this process's workers take turns at a hot record, rather than race and repeat.
// They only save work: a write is also correct without them.
type keyLocks struct {
	mu      sync.Mutex
	holders map[lockedKey]chan struct{}
}

type lockedKey struct {
	template *template.Template
	key      string
}

// lock takes all the keys at once, so that it cannot deadlock.
func (l *keyLocks) lock(ctx context.Context, t *template.Template, keys []string) (unlock func(), err error) {
	released := make(chan struct{})
	for holder := l.take(t, keys, released); holder != nil; holder = l.take(t, keys, released) {
		select {
		case <-holder:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		for _, key := range keys {
			delete(l.holders, lockedKey{t, key})
		}
		close(released)
	}, nil
}

// take returns nil once it has the keys, and otherwise what to wait for.
func (l *keyLocks) take(t *template.Template, keys []string, released chan struct{}) <-chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		if holder := l.holders[lockedKey{t, key}]; holder != nil {
			return holder
		}
	}
	if l.holders == nil {
		l.holders = map[lockedKey]chan struct{}{}
	}
	for _, key := range keys {
		l.holders[lockedKey{t, key}] = released
	}
	return nil
}
