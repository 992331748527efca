package devstack

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// placeMongod puts a program named mongod in dir, and returns its path. It is found, but never run.
func placeMongod(t *testing.T, dir string) string {
	t.Helper()
	check(t, os.MkdirAll(dir, 0o700))
	path := filepath.Join(dir, "mongod")
	check(t, os.Symlink("/bin/sh", path))
	return path
}

func TestChooseEngine(t *testing.T) {
	path := t.TempDir()
	onPath := placeMongod(t, path)
	cache := t.TempDir()
	cached := placeMongod(t, filepath.Join(cache, "beds", "mongodb-8.0", "bin"))
	check(t, os.WriteFile(filepath.Join(cache, "beds", "mongodb-8.0", ".complete"), nil, 0o600))
	unfinished := t.TempDir()
	placeMongod(t, filepath.Join(unfinished, "beds", "mongodb-8.0", "bin"))

	for _, c := range []struct {
		name                        string
		path, cache, madeBy, wanted string
		program, whyFerretDB, err   string
	}{
		{name: "PATH comes before the cache", path: path, cache: cache, program: onPath},
		{name: "the cache", cache: cache, program: cached},
		{name: "an unfinished install does not count", cache: unfinished, whyFerretDB: "mongod is neither on PATH nor"},
		{name: "FerretDB on request", path: path, wanted: "ferretdb", whyFerretDB: "BEDS_MONGODB_ENGINE asks"},
		{name: "mongod on request", wanted: "mongod", err: "a real MongoDB is needed"},
		{name: "an unknown engine", wanted: "mongo", err: `must be mongod or ferretdb, not "mongo"`},
		{name: "FerretDB's folder", path: path, madeBy: "ferretdb", whyFerretDB: "it made the data"},
		{name: "mongod's folder", cache: cache, madeBy: "mongod", program: cached},
		{name: "mongod's folder without mongod", madeBy: "mongod", err: "was made by mongod"},
		{name: "a request against the folder", path: path, madeBy: "mongod", wanted: "ferretdb", err: "cannot read the data"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Setenv("PATH", c.path)
			t.Setenv("XDG_CACHE_HOME", c.cache)
			t.Setenv("HOME", t.TempDir())
			t.Setenv("HOMEBREW_PREFIX", t.TempDir())
			dir := t.TempDir()
			check(t, os.MkdirAll(filepath.Join(dir, c.madeBy), 0o700))

			chosen, err := chooseEngine(dir, c.wanted)
			if c.err != "" {
				wantError(t, err, c.err)
				return
			}
			check(t, err)
			if chosen.program != c.program || !strings.Contains(chosen.whyFerretDB, c.whyFerretDB) {
				t.Errorf("chose %+v", chosen)
			}
		})
	}
}
