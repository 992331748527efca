package rig

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/beds-go/beds/internal/config"
)

// WriteConfig writes the settings, passwords included, to a file that any binary takes as --config.
func WriteConfig(t testing.TB, settings *config.Config) (path string) {
	t.Helper()
	own := *settings
	// Drop the stores that have no settings, because a configuration file may not list them.
	own.AppServer.Stores = slices.DeleteFunc(slices.Clone(own.AppServer.Stores), func(store string) bool { return !own.Serves(store) })
	text, err := toml.Marshal(own)
	if err == nil {
		path = filepath.Join(t.TempDir(), "beds.toml")
		err = os.WriteFile(path, text, 0o600)
	}
	if err != nil {
		t.Fatalf("rig: write the configuration: %v", err)
	}
	return path
}
