//go:build dist

package deploy_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestDist_SystemdUnitIsValidAndConfined(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(filepath.Join(root, "deploy/systemd/beds@.service"))
	must(t, err)
	// systemd-analyze wants the program to exist, so the unit is pointed at a folder that has it.
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "beds@.service"), []byte(strings.ReplaceAll(string(text), "/usr/local/bin", dir)), 0o644))

	for _, node := range []string{"appserver", "admin", "segundo", "tercero"} {
		unit := filepath.Join(dir, "beds@"+node+".service")
		_, err := shell{}.try("systemd-analyze", "verify", unit)
		refused(t, err, "beds-"+node+" is not executable")

		must(t, os.WriteFile(filepath.Join(dir, "beds-"+node), []byte("#!/bin/sh\n"), 0o755))
		// A key that systemd does not know is only a warning.
		if said, err := (shell{}).command("systemd-analyze", "verify", unit).CombinedOutput(); err != nil || strings.Contains(string(said), "beds@") {
			t.Errorf("verify %s: %v\n%s", unit, err, said)
		}
		// The threshold is an exposure of 2.0 on a scale to 10.
		rating := shell{}.run(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
		t.Log(rating[strings.LastIndex(rating, "\n")+1:])
	}
}
