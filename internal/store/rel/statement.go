package rel

import (
	"strconv"
	"time"

	"github.com/beds-go/beds/internal/store/rel/catalog"
	"github.com/beds-go/beds/internal/template"
)

const dateTimeLayout = "2006-01-02 15:04:05.000"

// statement is SQL being built. Text and bytes from callers only ever enter it as arguments.
type statement struct {
	text      []byte
	arguments []any
	// size is how much the arguments add on the wire.
	size int
}

func (s *statement) add(parts ...string) {
	for _, part := range parts {
		s.text = append(s.text, part...)
	}
}

// separate writes the separator unless at is 0.
func (s *statement) separate(at int, separator string) {
	if at > 0 {
		s.add(separator)
	}
}

func (s *statement) addText(text string) {
	s.text = append(s.text, '?')
	s.arguments = append(s.arguments, text)
	s.size += wireSize(text)
}

func (s *statement) addBytes(bytes []byte) {
	s.text = append(s.text, '?')
	s.arguments = append(s.arguments, bytes)
	s.size += wireSize(bytes)
}

// wireSize returns an upper bound on a value's size once it is escaped. It assumes the worst for a short
// value, and counts the escapes in a long one.
func wireSize[T string | []byte](value T) int {
	size := len("_binary''") + len(value)
	if len(value) < 1024 {
		return size + len(value)
	}
	for at := range len(value) {
		switch value[at] {
		case 0, '\n', '\r', 0x1a, '\'', '"', '\\':
			size++
		}
	}
	return size
}

func (s *statement) addInt(n int) { s.text = strconv.AppendInt(s.text, int64(n), 10) }

func (s *statement) addTime(at time.Time) {
	s.text = append(at.UTC().AppendFormat(append(s.text, '\''), dateTimeLayout), '\'')
}

func (s *statement) addValue(f *template.Field, v template.Value) {
	if !v.Present {
		s.add("NULL")
		return
	}
	if f.Adopted {
		s.addAdopted(f, v)
		return
	}
	s.addManaged(f, v)
}

func (s *statement) addKeys(keys []string) {
	s.add("(")
	for at, key := range keys {
		s.separate(at, ",")
		s.addText(key)
	}
	s.add(")")
}

func (s *statement) append(other *statement) {
	s.text = append(s.text, other.text...)
	s.arguments = append(s.arguments, other.arguments...)
	s.size += other.size
}

func (s *statement) reset() {
	clear(s.arguments)
	s.text = s.text[:0]
	s.arguments = s.arguments[:0]
	s.size = 0
}

// packetSize is at least the size of the packet that carries the statement.
func (s *statement) packetSize() int { return len(s.text) + s.size }

func quote(name string) string { return catalog.Quote(name) }
