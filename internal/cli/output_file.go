package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/beds-go/beds/internal/base/ids"
)

// output is a file that is written under a temporary name and renamed by commit. A failure therefore
// leaves any existing file as it was.
type output struct {
	*os.File
	// target is the final name. It is "" for a pipe or a device, which is written in place.
	target string
}

func createOutput(path string) (*output, error) {
	old, err := os.Stat(path)
	exists := err == nil
	if exists && !old.Mode().IsRegular() {
		file, err := os.OpenFile(path, os.O_WRONLY, 0)
		return &output{File: file}, err
	}
	mode := fs.FileMode(0o666)
	if exists {
		mode = old.Mode().Perm()
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return nil, err
		}
	}
	file, err := os.OpenFile(filepath.Join(filepath.Dir(path), ".beds-"+ids.New()+".part"), os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("cannot write %s: %w", path, cause.Err)
	}
	return &output{file, path}, err
}

// commit closes the file and gives it its final name.
func (o *output) commit() error {
	if o.target == "" {
		return o.Close()
	}
	if err := errors.Join(o.Sync(), o.Close()); err != nil {
		return err
	}
	return os.Rename(o.Name(), o.target)
}

// discard closes and removes the temporary file. After commit it does nothing.
func (o *output) discard() {
	_ = o.Close()
	if o.target != "" {
		_ = os.Remove(o.Name())
	}
}
