package chaos

import (
	"encoding/json"
	"fmt"
	"sync"

	"github.com/beds-go/beds/pkg/event"
)

// The series of counters. A guarded one takes conditional updates only, or few would succeed.
const (
	hot     = "counter-hot-"
	guarded = "counter-guarded-"
)

// records is what the callers of one store know of it, so that they meet on the same records.
type records struct {
	store string

	mu                 sync.Mutex
	hotIncs, guardIncs int
	versions           map[string]int64
	deletable          []string
}

// nextDigit hands out each digit of a series of counters once. Whoever gets digit 0 creates the
// counter, so the first incs race with the create.
func (r *records) nextDigit(series string) (key string, digit int, version int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	used := &r.hotIncs
	if series == guarded {
		used = &r.guardIncs
	}
	key, digit = fmt.Sprint(series, *used/counterDigits), *used%counterDigits
	*used++
	return key, digit, max(r.versions[key], 1)
}

func (r *records) sawVersion(key string, version int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.versions[key] = max(r.versions[key], version)
}

func (r *records) offer(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.deletable = append(r.deletable, key)
}

func (r *records) takeDeletable() (key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.deletable) > 0 {
		key, r.deletable = r.deletable[0], r.deletable[1:]
	}
	return key
}

// choose makes the next request, after any that it needs.
func (c *caller) choose(oneWay bool) []*entry {
	c.made++
	id := fmt.Sprint(c.name, "-", c.made)
	e := c.creation(id, "")
	switch draw := c.random.IntN(100); {
	case c.store == logger:
		e.kind, e.request.Data = logEvent, jsonf(`{"service":"workload","message":%q}`, id)
	case draw < 30:
		return c.increase(id, inc, hot)
	case draw < 35 && !oneWay:
		return c.increase(id, incByFilter, hot)
	case draw < 52 && !oneWay, draw < 36:
		return c.increase(id, conditional, guarded)
	case draw < 55:
		e.kind, e.request.Data = invalid, jsonf(`{"origin":%q,"t0":"many"}`, id)
	case draw < 67:
		if key := c.takeDeletable(); key != "" {
			e = &entry{kind: remove, key: key, request: event.Request{ID: id, Op: event.OpDelete, Template: c.store, Key: jsonf("%q", key)}}
		}
	case draw < 85:
		e = c.creation(id, id)
	}
	return []*entry{e}
}

// creation leaves the choice of a key to BEDS if key is empty.
func (c *caller) creation(id, key string) *entry {
	e := &entry{kind: create, key: key, request: event.Request{ID: id, Op: event.OpWrite, Template: c.store, Data: jsonf(`{"origin":%q}`, id)}}
	if key != "" {
		e.request.Key = jsonf("%q", key)
	}
	return e
}

func (c *caller) increase(id string, k kind, series string) (entries []*entry) {
	key, digit, version := c.nextDigit(series)
	if digit == 0 {
		entries = append(entries, c.creation(originOfCounter(key), key))
	}
	e := &entry{kind: k, key: key, digit: digit, request: event.Request{
		ID: id, Op: event.OpUpdate, Template: c.store, Key: jsonf("%q", key),
		Inc: jsonf(`{"t%d":%d}`, digit/digitsPerColumn, int64(1)<<(digit%digitsPerColumn*digitBits)),
	}}
	switch k {
	case incByFilter:
		e.request.Key, e.request.Where = nil, jsonf(`{"origin":%q}`, originOfCounter(key))
	case conditional:
		e.request.IfVersion = &version
	case create, inc, remove, invalid, logEvent:
		// These need nothing more.
	}
	return append(entries, e)
}

func originOfCounter(key string) string { return "make-" + key }

// versionOf is 0 for a record that cannot be read, which no write gives.
func versionOf(reply event.Reply) int64 {
	var record struct{ Version int64 }
	_ = json.Unmarshal(reply.Records[0], &record)
	return record.Version
}
