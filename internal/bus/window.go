package bus

const (
	// heldBytes is about how many bytes of messages a consumer aims to hold in memory.
	heldBytes = 8 << 20
	// narrowPrefetch keeps the workers busy when each message is a batch by itself.
	narrowPrefetch = 8
	// middlePrefetch is a step between narrow and wide, for windows that are wider than this.
	middlePrefetch = 256
	// averagedOver is about how many of the latest messages the average size covers.
	averagedOver = 32
)

// window picks a consumer's prefetch from the average size of its messages. A prefetch counts
// messages, not bytes. It takes many small messages to fill a batch, but as many large ones would
// fill the memory. The window starts narrow, because a backlog arrives before its sizes are known.
type window struct {
	wide    int
	isWide  bool
	average int     // bytes per message
	middle  *window // nil unless wide is above middlePrefetch
}

// newWindow starts the average between the thresholds for widening and for narrowing.
func newWindow(wide int) window {
	w := window{wide: wide, average: heldBytes / wide * 5 / 8}
	if wide > middlePrefetch {
		w.middle = new(newWindow(middlePrefetch))
	}
	return w
}

func (w *window) prefetch() int {
	if w.isWide {
		return w.wide
	}
	if w.middle != nil {
		return w.middle.prefetch()
	}
	return min(narrowPrefetch, w.wide)
}

// observe records a message's size, and reports whether that changed the prefetch.
func (w *window) observe(size int) bool {
	before := w.prefetch()
	if w.middle != nil {
		w.middle.observe(size)
	}
	w.average += (size - w.average) / averagedOver
	if full := w.average * w.wide; full > heldBytes {
		w.isWide = false
	} else if full < heldBytes/2 {
		w.isWide = true
	}
	return w.prefetch() != before
}
