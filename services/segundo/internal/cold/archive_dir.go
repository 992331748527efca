// Package cold keeps records in files. Each template has a folder, an [ArchiveDir], that holds its
// archives. An archive is a folder of gzipped JSON Lines files and their manifest. A file is part
// of the archive only while the manifest lists it.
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
	// Superseded is the name prefix of archives that a restore skips.
	Superseded = "superseded-"
)

// ArchiveDir is a template's folder of archives. It changes files only by renaming them into and
// out of its own work folder. Open removes every other work folder, so an owner that has lost its
// job can no longer change anything.
type ArchiveDir struct {
	dir, template, work string
	// mu is held while a manifest is rewritten.
	mu sync.Mutex
}

// View returns a read-only ArchiveDir.
func View(dir, template string) *ArchiveDir { return &ArchiveDir{dir: dir, template: template} }

// Open returns a writable ArchiveDir. The caller must then confirm that it still owns its job.
func Open(dir, template string) (*ArchiveDir, error) {
	// Only this user may enter the folder, because the files include hidden fields.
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
	d := View(dir, template)
	d.work, err = os.MkdirTemp(dir, workPrefix)
	return d, err
}

// Writable reports whether the ArchiveDir came from Open.
func (d *ArchiveDir) Writable() bool { return d.work != "" }

// Close removes the work folder.
func (d *ArchiveDir) Close() {
	if d.Writable() {
		_ = os.RemoveAll(d.work) // The next Open removes what is left.
	}
}

// Path returns where an archive is.
func (d *ArchiveDir) Path(archive string) string { return filepath.Join(d.dir, archive) }

// Archives returns the names of the archives that can be restored, newest first.
func (d *ArchiveDir) Archives() (names []string, err error) {
	entries, err := os.ReadDir(d.dir)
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

// place writes a file into an archive, atomically and durably.
func (d *ArchiveDir) place(archive, name string, content []byte) error {
	draft, err := os.CreateTemp(d.work, "")
	if err != nil {
		return err
	}
	_, err = draft.Write(content)
	if err := errors.Join(err, draft.Sync(), draft.Close()); err != nil {
		return err
	}
	if err := os.MkdirAll(d.Path(archive), 0o700); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), filepath.Join(d.Path(archive), name)); err != nil {
		return err
	}
	return errors.Join(syncDir(d.Path(archive)), syncDir(d.dir))
}

// discard removes a file from an archive if it exists, and then the archive if it is empty.
func (d *ArchiveDir) discard(archive, name string) error {
	path := filepath.Join(d.Path(archive), name)
	bin := filepath.Join(d.work, "discarded")
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err := os.Rename(path, bin); err != nil {
		return err
	}
	err := errors.Join(syncDir(d.Path(archive)), os.Remove(bin))
	_ = os.Remove(d.Path(archive)) // It fails unless the archive is empty.
	return err
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
