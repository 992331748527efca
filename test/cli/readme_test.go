package cli_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
)

// The stack is this test's own, since it changes a template.
func TestDocs_WorkAsWritten(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	s, err := u.startDev(filepath.Join(u.dir, ".beds"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := s.interrupt(); err != nil {
			t.Error(err)
		}
	}()
	if err := os.Symlink(filepath.Dir(program), filepath.Join(u.dir, "bin")); err != nil {
		t.Fatal(err)
	}

	testbed.Step(t, "the README", func(t *testing.T) {
		readme, err := os.ReadFile("../../README.md")
		if err != nil {
			t.Fatal(err)
		}
		var outputs []string
		for line := range strings.Lines(string(readme)) {
			if strings.HasPrefix(line, "curl ") || strings.HasPrefix(line, "bin/beds ") {
				shell := exec.Command("sh", "-c", strings.ReplaceAll(line, "localhost:8080", s.endpoints(t).API))
				shell.Dir, shell.Env = u.dir, u.command().Env
				output, err := shell.Output()
				outputs = append(outputs, string(output))
				if err != nil || !strings.Contains(string(output), `"version":1`) {
					t.Fatalf("%s%v: %s", line, err, output)
				}
			}
		}
		if len(outputs) != 8 || !strings.Contains(outputs[5], `"40.00"`) || !strings.Contains(outputs[7], "Call Ada") {
			t.Fatal(outputs)
		}
	})

	testbed.Step(t, "the tutorial", func(t *testing.T) {
		followTheTutorial(t, u, s.endpoints(t).API)
	})

	testbed.Step(t, "a schema change", func(t *testing.T) {
		file := filepath.Join(s.dir, "templates", "Orders.toml")
		orders, err := os.ReadFile(file)
		if err == nil {
			err = os.WriteFile(file, []byte(strings.Replace(string(orders), `note     = "text"`, `paid_on = "date"`, 1)), 0o600)
		}
		if err != nil {
			t.Fatal(err)
		}
		if plan := u.ok(t, "schema", "plan", "--json=false"); !strings.Contains(plan, "add paid_on") || !strings.Contains(plan, "needs --allow-data-loss") {
			t.Fatal(plan)
		}
		u.fails(t, "1 change not made", "schema", "apply")
		u.ok(t, "write", "Orders", `{"customer":"Ada","note":"the old template is still served"}`)
		u.ok(t, "node", "reload", "all")
		u.ok(t, "write", "Orders", `{"customer":"Ada","paid_on":"2030-01-31"}`)
		u.ok(t, "schema", "apply", "Orders", "--allow-data-loss")
		if plan := u.ok(t, "schema", "plan"); strings.TrimSpace(plan) != "[]" {
			t.Fatal(plan)
		}
	})
}
