package importer

import (
	"bufio"
	"bytes"
	"container/heap"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
)

const (
	// runBytes is how much a sorter holds in memory. Input smaller than this is never written to disk.
	runBytes = 8 << 20
	// readAhead is the size of each run's buffer while the runs are merged.
	readAhead = 16 << 10
)

// sorter sorts any number of byte strings in bounded memory. It writes sorted runs to a temporary
// file, and merges them.
type sorter struct {
	limit   int // runBytes, if 0
	arena   []byte
	entries [][]byte
	file    *os.File
	runs    []*io.SectionReader
	written int64
	// err is the first failure. Entries added after it are dropped.
	err error
}

// TempFile returns a temporary file that is already unlinked. No other process can open it, and it
// disappears when this one ends.
func TempFile() (*os.File, error) {
	file, err := os.CreateTemp("", "beds-import-")
	if err != nil {
		return nil, fmt.Errorf("%w; TMPDIR names the folder for temporary files", err)
	}
	return file, os.Remove(file.Name())
}

// add copies the parts into one new entry.
func (s *sorter) add(parts ...[]byte) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if s.limit == 0 {
		s.limit = runBytes
	}
	if len(s.arena)+size > cap(s.arena) {
		if len(s.entries) > 0 {
			s.spill()
		}
		s.arena = slices.Grow(s.arena, max(size, s.limit))
	}
	start := len(s.arena)
	for _, part := range parts {
		s.arena = append(s.arena, part...)
	}
	s.entries = append(s.entries, s.arena[start:])
}

// spill sorts the entries in memory, and writes them to the file as one run.
func (s *sorter) spill() {
	defer func() {
		s.arena = s.arena[:0]
		s.entries = s.entries[:0]
	}()
	if s.file == nil && s.err == nil {
		s.file, s.err = TempFile()
	}
	if s.err != nil {
		return
	}
	slices.SortFunc(s.entries, bytes.Compare)
	out := bufio.NewWriterSize(s.file, 64<<10)
	start := s.written
	var length [4]byte
	for _, entry := range s.entries {
		binary.BigEndian.PutUint32(length[:], uint32(len(entry)))
		_, _ = out.Write(length[:]) // Flush has the error.
		_, _ = out.Write(entry)
		s.written += int64(len(length) + len(entry))
	}
	s.err = out.Flush()
	s.runs = append(s.runs, io.NewSectionReader(s.file, start, s.written-start))
}

// sorted yields the entries in order, and can be used only once. Each entry is valid until the next
// is yielded. Check s.err afterwards.
func (s *sorter) sorted() iter.Seq[[]byte] {
	if s.file == nil && s.err == nil {
		slices.SortFunc(s.entries, bytes.Compare)
		return slices.Values(s.entries)
	}
	return func(yield func([]byte) bool) {
		s.spill()
		s.arena, s.entries = nil, nil
		var open runHeap
		for _, section := range s.runs {
			if r := (&run{in: bufio.NewReaderSize(section, readAhead)}); s.advance(r) {
				open = append(open, r)
			}
		}
		heap.Init(&open)
		for len(open) > 0 && s.err == nil && yield(open[0].entry) {
			if s.advance(open[0]) {
				heap.Fix(&open, 0)
			} else {
				heap.Pop(&open)
			}
		}
	}
}

// advance reads a run's next entry. It returns false at the end of the run, or after an error.
func (s *sorter) advance(r *run) bool {
	_, err := io.ReadFull(r.in, r.length[:])
	if err == nil {
		size := int(binary.BigEndian.Uint32(r.length[:]))
		r.entry = slices.Grow(r.entry[:0], size)[:size]
		_, err = io.ReadFull(r.in, r.entry)
	}
	if s.err == nil && !errors.Is(err, io.EOF) {
		s.err = err
	}
	return err == nil
}

func (s *sorter) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
}

type run struct {
	in     *bufio.Reader
	length [4]byte
	entry  []byte
}

type runHeap []*run

func (h runHeap) Len() int           { return len(h) }
func (h runHeap) Less(a, b int) bool { return bytes.Compare(h[a].entry, h[b].entry) < 0 }
func (h runHeap) Swap(a, b int)      { h[a], h[b] = h[b], h[a] }
func (h *runHeap) Push(r any)        { *h = append(*h, r.(*run)) }

func (h *runHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
