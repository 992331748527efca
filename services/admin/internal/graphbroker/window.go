package graphbroker

import (
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/store/mongodb"
)

const (
	// A repeated event is recognised only while its first copy is within both of these limits.
	windowEvents  = 500_000
	windowBatches = 5_000

	maxServiceBytes = 64
	otherService    = "(other)"
)

// digest is a short hash of an event_id.
type digest [8]byte

func digestOf(eventID string) digest {
	sum := sha256.Sum256([]byte(eventID))
	return digest(sum[:len(digest{})])
}

func label(service, level string) string { return level + ":" + service }

func splitLabel(label string) (service, level string) {
	level, service, _ = strings.Cut(label, ":")
	return service, level
}

// window is this process's copy of the end of the journal.
type window struct {
	maxEvents, maxBatches, maxServices int
	// evicted is called with a service that no longer has a series of its own.
	evicted func(service string)

	batches     []mongodb.Batch
	floor, head int64 // the numbers of the last batch dropped, and of the last taken
	counted     map[digest]struct{}
	services    map[string]int64 // the last batch that named each
}

// take adds the next batch, and drops the oldest that no longer fit.
func (w *window) take(b mongodb.Batch) {
	for member := range slices.Chunk(b.Members, len(digest{})) {
		w.counted[digest(member)] = struct{}{}
	}
	for _, count := range b.Counts {
		service, _ := splitLabel(count.Label)
		w.place(service, b.Number)
	}
	w.batches = append(w.batches, mongodb.Batch{Number: b.Number, Members: b.Members})
	w.head = b.Number
	for len(w.batches) > 1 && (len(w.batches) > w.maxBatches || len(w.counted) > w.maxEvents) {
		w.dropThrough(w.batches[0].Number)
	}
}

func (w *window) dropThrough(number int64) {
	for len(w.batches) > 0 && w.batches[0].Number <= number {
		for member := range slices.Chunk(w.batches[0].Members, len(digest{})) {
			delete(w.counted, digest(member))
		}
		w.batches[0] = mongodb.Batch{}
		w.batches = w.batches[1:]
	}
	w.floor = max(w.floor, number)
	w.head = max(w.head, number)
}

// place returns the name to count a service under: its own, or otherService. At most maxServices have
// their own name. When that many do, a new service can only replace one that appears in no batch of the
// window.
func (w *window) place(service string, batch int64) string {
	if service == otherService || len(service) > maxServiceBytes {
		return otherService
	}
	if _, known := w.services[service]; !known && len(w.services) >= w.maxServices && !w.evict() {
		return otherService
	}
	w.services[service] = batch
	return service
}

// evict forgets one service that appears in no batch of the window, and reports whether there was one.
func (w *window) evict() bool {
	for service, last := range w.services {
		if last <= w.floor {
			delete(w.services, service)
			w.evicted(service)
			return true
		}
	}
	return false
}
