//go:build upgrade

package upgrade

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// TestReleasedConfig has both versions read the same settings. Today's must accept them, and show the
// value that the release shows for every key.
func TestReleasedConfig(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, today *version) {
		dir := t.TempDir()
		rig.Must(t, os.CopyFS(dir, os.DirFS(filepath.Join(released.source, "configs"))))
		writeFile(t, filepath.Join(dir, "env_tables.toml"), readFile(t, "testdata/env_tables.toml"))
		writeFile(t, filepath.Join(dir, "shop.key"), "a-key-that-is-kept-in-a-file\n")
		shipped := filepath.Join(dir, "beds.toml")

		// What the release prints has every key, also those that no shipped file sets.
		printed := filepath.Join(t.TempDir(), "beds.toml")
		printAll := process{binary: released.binary("beds"), arguments: []string{"config", "check", "--config", shipped}}
		writeFile(t, printed, printAll.run(t))

		// The shipped files spell out every default, so only a file that omits them shows the built-in ones.
		minimal := filepath.Join(t.TempDir(), "beds.toml")
		writeFile(t, minimal, readFile(t, "testdata/minimal.toml"))

		// These are the variables that env_prod.toml asks for.
		prodVariables := []string{
			"BEDS_BROKER__URL=amqps://beds:secret@127.0.0.1:5671/beds_prod",
			"BEDS_REC__URI=mongodb://beds:secret@127.0.0.1:27017/beds_prod",
			"BEDS_REL__DSN=beds:secret@tcp(127.0.0.1:3306)/beds_prod",
			"BEDS_APPSERVER__KEYS__WEB_SHOP__KEY_FILE=" + filepath.Join(dir, "shop.key"),
			"BEDS_APPSERVER__KEYS__WEB_SHOP__TEMPLATES=Orders,Notes",
			"BEDS_APPSERVER__KEYS__WEB_SHOP__OPERATIONS=fetch,write",
			"BEDS_ADMIN__REC__URI=mongodb://admin:secret@127.0.0.1:27017/beds_prod_admin",
			"BEDS_SEGUNDO__REC__URI=mongodb://segundo:secret@127.0.0.1:27017/beds_prod_segundo",
			"BEDS_TERCERO__REC__URI=mongodb://tercero:secret@127.0.0.1:27017/beds_prod_tercero",
		}
		cases := []struct {
			name                 string
			arguments, variables []string
		}{
			{name: "the shipped dev files", arguments: []string{"--config", shipped, "--env", "dev"}},
			{name: "the shipped qa files", arguments: []string{"--config", shipped, "--env", "qa"}},
			{name: "the shipped prod files", arguments: []string{"--config", shipped, "--env", "prod"}, variables: prodVariables},
			{name: "variables alone", variables: append([]string{"BEDS_ENV=prod"}, prodVariables...)},
			{name: "the defaults", arguments: []string{"--config", minimal}},
			{name: "every key", arguments: []string{"--config", printed}},
			{name: "keys, tenants, remotes and routes", arguments: []string{"--config", shipped, "--env", "tables", "--for", "client,appserver"}},
		}
		for _, c := range cases {
			t.Run(c.name, func(t *testing.T) {
				show := func(v *version) string {
					arguments := append([]string{"config", "check", "--json"}, c.arguments...)
					return process{binary: v.binary("beds"), arguments: arguments, variables: c.variables}.run(t)
				}
				expect(t, show(today), show(released))
			})
		}
	})
}
