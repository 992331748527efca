// Package spool keeps records on disk until they can be delivered. Several processes may share a
// folder: each writes its own files, and adopts those of a process that has ended.
package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gofrs/flock"

	"github.com/beds-go/beds/internal/base/ids"
)

// segmentBytes is the size at which a file is closed. A file is read and removed whole, so this bounds
// both the memory used and how much is sent again after a crash.
const segmentBytes = 1 << 20

// ErrFull means that the spool has reached its limit.
var ErrFull = errors.New("the spool is full")

// Spool is one process's share of a folder. It is safe for concurrent use, with one reader.
type Spool struct {
	dir   string
	limit int64
	bytes atomic.Int64

	mu       sync.Mutex
	closed   bool
	owner    string
	lock     *flock.Flock
	segments []*segment // oldest first
	active   *segment   // the one that file appends to
	file     *os.File
}

type segment struct {
	id, path string
	size     int64
}

// Batch is the content of one file.
type Batch struct {
	Path    string
	Records [][]byte
	// Damaged counts the lines that were torn or changed, and are not in Records.
	Damaged int

	segment *segment
}

// New returns a spool that appends up to limit bytes. It does not touch the disk, and a folder
// that cannot be used is tried again by each call.
func New(dir string, limit int64) *Spool { return &Spool{dir: dir, limit: limit} }

// Bytes is the size of this process's files. It never waits for the disk.
func (s *Spool) Bytes() int64 { return s.bytes.Load() }

// Append writes and syncs records, which must hold no line break, and returns how many it kept.
func (s *Spool) Append(records [][]byte) (kept int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return 0, fs.ErrClosed
	}
	for kept < len(records) {
		n, err := s.appendSome(records[kept:])
		if err != nil {
			return kept, err
		}
		kept += n
	}
	return kept, nil
}

// appendSome fills one file at most.
func (s *Spool) appendSome(records [][]byte) (int, error) {
	if err := s.claim(); err != nil {
		return 0, err
	}
	var text []byte
	var used int64
	if s.active == nil {
		text = appendLine(nil, []byte(header))
	} else {
		used = s.active.size
	}
	n := 0
	for _, record := range records {
		if s.Bytes()+int64(len(text)+len(record)+lineOverhead) > s.limit || used+int64(len(text)) >= segmentBytes {
			break
		}
		text = appendLine(text, record)
		n++
	}
	if n == 0 {
		return 0, fmt.Errorf("%w: its limit is %d bytes", ErrFull, s.limit)
	}
	return n, s.write(text)
}

func (s *Spool) write(text []byte) error {
	if s.active == nil {
		id := ids.New()
		path := s.segmentPath(id, s.owner)
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		s.active = &segment{id: id, path: path}
		s.file = file
		s.segments = append(s.segments, s.active)
	}
	active := s.active
	_, err := s.file.Write(text)
	if err == nil {
		err = s.file.Sync()
	}
	if err != nil {
		// Remove the partial write. The caller still has these records, and a reader would count a
		// torn line as lost.
		_ = s.file.Truncate(active.size)
		s.seal()
		if active.size == 0 {
			s.forget(active)
			_ = os.Remove(active.path)
		}
		return err
	}
	s.bytes.Add(int64(len(text)))
	active.size += int64(len(text))
	if active.size >= segmentBytes {
		s.seal()
	}
	return nil
}

// seal closes the active file, so that the next write starts a new one.
func (s *Spool) seal() {
	if s.active != nil {
		_ = s.file.Close()
		s.active, s.file = nil, nil
	}
}

func (s *Spool) forget(gone *segment) {
	if at := slices.Index(s.segments, gone); at >= 0 {
		s.segments = slices.Delete(s.segments, at, at+1)
		s.bytes.Add(-gone.size)
	}
}

// Oldest reads the oldest file, or returns nil if there is none. A file that cannot be read is
// an error once, and stays on disk for a later process.
func (s *Spool) Oldest() (*Batch, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.segments) == 0 {
		return nil, nil
	}
	oldest := s.segments[0]
	if oldest == s.active {
		s.seal()
	}
	batch := &Batch{Path: oldest.path, segment: oldest}
	text, err := os.ReadFile(oldest.path)
	if err == nil {
		batch.Records, batch.Damaged, err = decode(text)
	}
	if err != nil {
		s.forget(oldest)
		return nil, fmt.Errorf("passing over %s: %w", oldest.path, err)
	}
	return batch, nil
}

// Remove deletes a batch that has been delivered.
func (s *Spool) Remove(batch *Batch) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(batch.segment)
	if err := os.Remove(batch.Path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Close leaves what remains for another process to adopt. Bytes still tells its size.
func (s *Spool) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	left := s.Bytes()
	s.release()
	s.closed = true
	s.bytes.Store(left)
}
