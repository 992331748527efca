// Package cold keeps records in files. A shelf is a template's folder. It holds archives, each a
// folder of gzipped JSON Lines files and their manifest. A file counts only while its manifest lists it.
package cold

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

const (
	workPrefix = ".work-"
	// Superseded starts the names of the archives that a restore passes over.
	Superseded = "superseded-"
)

// ArchiveDir changes its folder only by renames into and out of a work folder of its own. Opening a
// shelf removes the others' work folders, and so an owner that has lost its job can change nothing.
type ArchiveDir struct {
	dir, template, work string
	// mu is held while a manifest is rewritten.
	mu sync.Mutex
}

// View returns a shelf that is only read.
func View(dir, template string) *ArchiveDir { return &ArchiveDir{dir: dir, template: template} }

// Open returns a shelf to write to. The caller must then make sure that it still owns its job.
func Open(dir, template string) (*ArchiveDir, error) {
	// The files hold hidden fields.
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), workPrefix) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, entry.Name())))
		}
	}
	if err = errors.Join(err, syncDir(filepath.Dir(dir))); err != nil {
		return nil, err
	}
	s := View(dir, template)
	s.work, err = os.MkdirTemp(dir, workPrefix)
	return s, err
}

// Writable reports whether the shelf came from Open.
func (s *ArchiveDir) Writable() bool { return s.work != "" }

// Close removes the work folder.
func (s *ArchiveDir) Close() {
	if s.Writable() {
		_ = os.RemoveAll(s.work) // The next Open removes what is left.
	}
}

// Path returns where an archive is.
func (s *ArchiveDir) Path(archive string) string { return filepath.Join(s.dir, archive) }

// Archives returns the names of those that can be restored, the newest first.
func (s *ArchiveDir) Archives() (names []string, err error) {
	entries, err := os.ReadDir(s.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range slices.Backward(entries) {
		if name := entry.Name(); !entry.Type().IsRegular() && !strings.HasPrefix(name, ".") && !strings.HasPrefix(name, Superseded) {
			names = append(names, name)
		}
	}
	return names, err
}

// place makes a file of an archive appear whole, and durably.
func (s *ArchiveDir) place(archive, name string, content []byte) error {
	draft, err := os.CreateTemp(s.work, "")
	if err != nil {
		return err
	}
	_, err = draft.Write(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.MkdirAll(s.Path(archive), 0o700); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), filepath.Join(s.Path(archive), name)); err != nil {
		return err
	}
	return errors.Join(syncDir(s.Path(archive)), syncDir(s.dir))
}

// discard removes a file of an archive if it is there, and the archive with its last file.
func (s *ArchiveDir) discard(archive, name string) error {
	path, bin := filepath.Join(s.Path(archive), name), filepath.Join(s.work, "discarded")
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := os.Rename(path, bin); err != nil {
		return err
	}
	err := errors.Join(syncDir(s.Path(archive)), os.Remove(bin))
	_ = os.Remove(s.Path(archive)) // It fails unless the archive is empty.
	return err
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
