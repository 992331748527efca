package devdir

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/gofrs/flock"
)

// Running reports whether a `beds dev` holds the folder's lock. The operating system releases the
// lock when the process ends, even if it is killed.
func (d Dir) Running() bool {
	lock := flock.New(d.lock(), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	free, err := lock.TryRLock()
	return err == nil && !free
}

// Ready reports whether the stack is running and has finished starting.
func (d Dir) Ready() bool {
	_, err := os.Stat(d.endpoints())
	return err == nil && d.Running()
}

// Nearest returns this user's .beds folder in from or its closest parent, whether or not the stack
// is running. It returns "" if there is none.
func Nearest(from string) Dir {
	for ; ; from = filepath.Dir(from) {
		d := Dir(filepath.Join(from, Default))
		if _, err := os.Stat(d.Config()); d.isOwn() && (err == nil || d.Running()) {
			return d
		}
		if from == filepath.Dir(from) {
			return ""
		}
	}
}

// isOwn reports whether the stack belongs to this user. Otherwise someone else's folder, in /tmp for
// example, could decide where this user's data is sent.
func (d Dir) isOwn() bool {
	info, err := os.Stat(d.lock())
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && int(stat.Uid) == os.Getuid()
}

// Registered returns this user's running stacks, wherever they are.
func Registered() []Dir {
	registry, err := registry()
	if err != nil {
		return nil
	}
	entries, _ := os.ReadDir(string(registry)) // Without the folder there are no stacks.
	var running []Dir
	for _, entry := range entries {
		path, err := os.ReadFile(registry.Join(entry.Name()))
		if d := Dir(path); err == nil && entry.Name() == d.entry() && d.isOwn() && d.Running() {
			running = append(running, d)
		}
	}
	slices.Sort(running)
	return running
}
