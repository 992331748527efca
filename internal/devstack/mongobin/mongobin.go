// Package mongobin finds MongoDB's programs. It is apart from devstack so that tests can use it
// without linking FerretDB. scripts/mongodb-path.sh searches the same places.
package mongobin

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

const (
	// cacheName is the folder that scripts/install-mongodb.sh fills.
	cacheName = "mongodb-8.0"
	// completeMarker is written last by that script. Without it, the install was cut short.
	completeMarker = ".complete"
	// homebrewKeg holds the programs of the versioned formula, which Homebrew does not put on PATH.
	homebrewKeg = "opt/mongodb-community@8.0/bin"
)

// Find returns the path of a program such as mongod, mongos or mongodump. It looks on PATH, then
// in BEDS's cache, then in Homebrew's folders. Its error says how to install the program.
func Find(program string) (string, error) {
	candidates := []string{program}
	cache := cacheFolder()
	if _, err := os.Stat(filepath.Join(cache, completeMarker)); err == nil {
		candidates = append(candidates, filepath.Join(cache, "bin", program))
	}
	for _, prefix := range homebrewPrefixes() {
		candidates = append(candidates, filepath.Join(prefix, homebrewKeg, program))
	}

	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%s is neither on PATH nor installed in %s; `make dev` and `make test` install it with micromamba, mamba, conda or Homebrew",
		program, cache)
}

func homebrewPrefixes() []string {
	if prefix := os.Getenv("HOMEBREW_PREFIX"); prefix != "" {
		return []string{prefix}
	}
	return []string{"/opt/homebrew", "/usr/local"}
}

// cacheFolder returns the same folder as the Makefile, which uses ~/.cache on macOS too.
func cacheFolder() string {
	root := os.Getenv("XDG_CACHE_HOME")
	if root == "" {
		root = filepath.Join(os.Getenv("HOME"), ".cache")
	}
	return filepath.Join(root, "beds", cacheName)
}
