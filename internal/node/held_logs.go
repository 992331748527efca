package node

import (
	"bytes"
	"io"
	"sync"
)

// maxHeldLines is far more than IPL writes. Only a long wait for RabbitMQ can reach it.
const maxHeldLines = 1000

// heldLogs holds back a node's first log lines from the shipper until the node has claimed the
// exchange. If the exchange belongs to another environment, they would otherwise reach its admin.
type heldLogs struct {
	mu    sync.Mutex
	to    io.Writer
	lines [][]byte
	open  bool
}

func (h *heldLogs) Write(line []byte) (int, error) {
	h.mu.Lock()
	if !h.open && len(h.lines) < maxHeldLines {
		h.lines = append(h.lines, bytes.Clone(line))
		h.mu.Unlock()
		return len(line), nil
	}
	to := h.to
	h.mu.Unlock()
	return to.Write(line)
}

// release ships the held lines, and lets later ones through.
func (h *heldLogs) release() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, line := range h.lines {
		_, _ = h.to.Write(line) // The shipper counts what it cannot take.
	}
	h.lines = nil
	h.open = true
}

// withhold discards the held lines and all later ones, so the node logs only to stderr.
func (h *heldLogs) withhold() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.to = io.Discard
	h.lines = nil
	h.open = true
}
