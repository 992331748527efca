// Package ids makes the identifiers of requests, records and log events.
package ids

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/google/uuid"
)

// New returns a UUIDv7. These sort by time, so an index of them grows at one end.
func New() string { return uuid.Must(uuid.NewV7FromReader(random{})).String() }

// random reads from the runtime's ChaCha8 generator, which the system seeds. That saves a system call
// for each id.
type random struct{}

func (random) Read(bytes []byte) (int, error) {
	for at := 0; at < len(bytes); at += 8 {
		var word [8]byte
		binary.LittleEndian.PutUint64(word[:], rand.Uint64())
		copy(bytes[at:], word[:])
	}
	return len(bytes), nil
}
