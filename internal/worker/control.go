package worker

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	dto "github.com/prometheus/client_model/go"
)

// errPaused is why a pool that an operator has paused does not consume.
var errPaused = errors.New("paused by an operator")

// control is the state that an operator has set for a pool. Workers never read it. A change ends
// their session, and the next session starts with the new state.
type control struct {
	paused  atomic.Bool
	workers atomic.Int64

	mu        sync.Mutex
	interrupt context.CancelFunc
}

// untilChange returns a context that ends when taking does, or at the next change.
func (c *control) untilChange(taking context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(taking)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.interrupt = cancel
	return ctx, cancel
}

func (c *control) changed() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.interrupt != nil {
		c.interrupt()
	}
}

// SetPaused pauses or resumes the pool. Batches that have started still finish.
func (p *Pool) SetPaused(paused bool) {
	if p.control.paused.Swap(paused) != paused {
		p.metrics.paused.Set(gauge(paused))
		p.control.changed()
	}
}

// Paused reports whether an operator has paused the pool.
func (p *Pool) Paused() bool { return p.control.paused.Load() }

// Resize sets the number of workers, which must be at least 1. It takes effect once the current batches have finished.
func (p *Pool) Resize(workers int) {
	if p.control.workers.Swap(int64(workers)) != int64(workers) {
		p.control.changed()
	}
}

// Workers returns the pool's size.
func (p *Pool) Workers() int { return int(p.control.workers.Load()) }

// Consuming reports whether the pool has a consumer, which it keeps for a moment after a pause.
func (p *Pool) Consuming() bool { return *p.idle.Load() == nil }

// Outcomes counts the pool's tasks by what became of them, leaving out zeros.
func (p *Pool) Outcomes() map[string]int64 {
	counts := map[string]int64{}
	for o, counter := range p.metrics.tasks {
		var sample dto.Metric
		if counter.Write(&sample) == nil && sample.GetCounter().GetValue() > 0 {
			counts[string(o)] = int64(sample.GetCounter().GetValue())
		}
	}
	return counts
}

// Workers returns the size of the task's pool.
func (t *Task) Workers() int { return t.message.session.pool.Workers() }

// IsReplay reports whether an operator sent the task again from the dead letters.
func (t *Task) IsReplay() bool { return t.message.delivery.IsReplay() }

func gauge(on bool) float64 {
	if on {
		return 1
	}
	return 0
}
