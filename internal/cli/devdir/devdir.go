// Package devdir manages the folder of a dev stack: the files that `beds dev` keeps there, and how the
// other commands find a running stack.
package devdir

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

// Default is the folder's name when --dir is not given.
const Default = ".beds"

// Dir is the absolute path of a dev stack's folder.
type Dir string

// Endpoints is the content of endpoints.json.
type Endpoints struct {
	AMQP     string  `json:"amqp"`
	QueueTag string  `json:"queue_tag"`
	MariaDB  MariaDB `json:"mariadb"`
	MongoDB  MongoDB `json:"mongodb"`
	API      string  `json:"api"`
	Console  string  `json:"console"`
}

// MariaDB holds the connection settings of the rel store.
type MariaDB struct {
	Host     string `json:"host"`
	Port     int    `json:"port"`
	User     string `json:"user"`
	Password string `json:"password"`
	Database string `json:"database"`
}

// MongoDB holds the connection settings of the rec store.
type MongoDB struct {
	URI      string `json:"uri"`
	Database string `json:"database"`
}

// Join returns the path of a file in the folder.
func (d Dir) Join(name string) string { return filepath.Join(string(d), name) }

// Config returns the path of the file that every binary accepts as --config.
func (d Dir) Config() string { return d.Join("beds.toml") }

func (d Dir) endpoints() string { return d.Join("endpoints.json") }
func (d Dir) lock() string      { return d.Join("dev.lock") }

// Claim creates the folder if needed, and locks it against any other `beds dev` until release is called.
func (d Dir) Claim(ctx context.Context) (release func() error, err error) {
	if _, err := os.Stat(string(d)); errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(string(d), 0o700); err != nil {
			return nil, err
		}
		if err := d.Write(".gitignore", []byte("# Data and passwords of `beds dev`.\n*\n")); err != nil {
			return nil, err
		}
	}
	// Keep trying for a second: another command's call to Running also holds the lock, for an instant.
	waiting, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	lock := flock.New(d.lock())
	if _, err := lock.TryLockContext(waiting, 20*time.Millisecond); errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("a dev stack is already running in %s; stop it, or choose another --dir", d)
	} else if err != nil {
		return nil, err
	}
	// A stack that was killed leaves its endpoints behind.
	if err := d.Withdraw(); err != nil {
		return nil, errors.Join(err, lock.Unlock())
	}
	return lock.Unlock, nil
}

// Write replaces a file atomically. Only its owner can read it.
func (d Dir) Write(name string, text []byte) error {
	draft := d.Join(name + ".new")
	if err := os.WriteFile(draft, text, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, d.Join(name))
}

// Announce writes endpoints.json. Its presence tells other commands that the stack is ready.
func (d Dir) Announce(endpoints Endpoints) error {
	text, err := json.MarshalIndent(endpoints, "", "  ")
	if err != nil {
		return err
	}
	return d.Write(filepath.Base(d.endpoints()), append(text, '\n'))
}

// Register lets this user's commands find the stack from any folder.
func (d Dir) Register() error {
	registry, err := registry()
	if err == nil {
		err = os.MkdirAll(string(registry), 0o700)
	}
	if err != nil {
		return err
	}
	return registry.Write(d.entry(), []byte(d))
}

// Withdraw undoes Announce and Register.
func (d Dir) Withdraw() error {
	if registry, err := registry(); err == nil {
		// A failure is harmless: Registered skips the entry of a stack that is not running.
		_ = os.Remove(registry.Join(d.entry()))
	}
	if err := os.Remove(d.endpoints()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// entry returns the name of the stack's file in the registry.
func (d Dir) entry() string { return fmt.Sprintf("%.8x", sha256.Sum256([]byte(d))) }

// registry returns the folder that lists running stacks. It has a file for each, holding the stack's path.
func registry() (Dir, error) {
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", err
		}
		state = filepath.Join(home, ".local", "state")
	}
	return Dir(filepath.Join(state, "beds", "stacks")), nil
}
