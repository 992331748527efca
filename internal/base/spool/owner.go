package spool

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/beds-go/beds/internal/base/ids"
)

// A process locks <owner>.lock before it makes any <segment>_<owner>.spool. The system frees the
// lock when the process ends, so a file whose lock is free has no writer.
const (
	lockSuffix    = ".lock"
	segmentSuffix = ".spool"
	// staleLockAge is how old an unused lock file must be before it is removed. A newer one may belong
	// to a process that has made it and is about to lock it.
	staleLockAge = time.Minute
)

func (s *Spool) lockPath(owner string) string { return filepath.Join(s.dir, owner+lockSuffix) }

func (s *Spool) segmentPath(id, owner string) string {
	return filepath.Join(s.dir, id+"_"+owner+segmentSuffix)
}

// claim makes the folder and takes this process's lock. It does so again if the lock file has been deleted.
func (s *Spool) claim() error {
	if s.lock != nil {
		if _, err := os.Stat(s.lock.Path()); err == nil {
			return nil
		}
		s.release()
	}
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return err
	}
	owner := ids.New()
	lock := flock.New(s.lockPath(owner))
	if locked, err := lock.TryLock(); err != nil {
		return err
	} else if !locked {
		return fmt.Errorf("%s is locked by another process", lock.Path())
	}
	s.owner, s.lock = owner, lock
	return nil
}

// release leaves this process's files to whoever adopts them.
func (s *Spool) release() {
	s.seal()
	if s.lock != nil {
		discard(s.lock)
	}
	s.lock = nil
	s.segments = nil
	s.bytes.Store(0)
}

func discard(lock *flock.Flock) {
	_ = lock.Unlock()
	_ = os.Remove(lock.Path())
}

// Adopt takes over the files of processes that have ended.
func (s *Spool) Adopt() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return fs.ErrClosed
	}
	if err := s.claim(); err != nil {
		return err
	}
	entries, err := os.ReadDir(s.dir)
	segmentsOf := map[string][]string{}
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), segmentSuffix); ok {
			if id, owner, ok := strings.Cut(name, "_"); ok {
				segmentsOf[owner] = append(segmentsOf[owner], id)
			}
		} else if owner, ok := strings.CutSuffix(entry.Name(), lockSuffix); ok && segmentsOf[owner] == nil && isStale(entry) {
			segmentsOf[owner] = nil
		}
	}
	delete(segmentsOf, s.owner)
	for owner, segments := range segmentsOf {
		err = errors.Join(err, s.adoptFrom(owner, segments))
	}
	slices.SortFunc(s.segments, func(a, b *segment) int { return strings.Compare(a.id, b.id) })
	return err
}

func isStale(entry fs.DirEntry) bool {
	info, err := entry.Info()
	return err == nil && time.Since(info.ModTime()) > staleLockAge
}

func (s *Spool) adoptFrom(owner string, segments []string) error {
	lock := flock.New(s.lockPath(owner))
	if free, err := lock.TryLock(); !free {
		return err
	}
	defer discard(lock)
	var failures error
	for _, id := range segments {
		// If two processes adopt a file at once, only one rename succeeds.
		from, to := s.segmentPath(id, owner), s.segmentPath(id, s.owner)
		info, err := os.Stat(from)
		if err == nil {
			err = os.Rename(from, to)
		}
		if err == nil {
			s.segments = append(s.segments, &segment{id: id, path: to, size: info.Size()})
			s.bytes.Add(info.Size())
		} else if !errors.Is(err, fs.ErrNotExist) {
			failures = errors.Join(failures, err)
		}
	}
	return failures
}
