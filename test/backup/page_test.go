//go:build mongod

package backup

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/devstack/mongobin"
	"github.com/beds-go/beds/test/internal/rig"
)

const page = "../../docs/backup.md"

// commandsUnder returns the commands of the first sh block under a heading of the page.
func commandsUnder(t *testing.T, heading string) []string {
	text, err := os.ReadFile(page)
	rig.Must(t, err)
	block := regexp.MustCompile("(?s)# " + regexp.QuoteMeta(heading) + "\n.*?```sh\n(.*?)\n```").FindSubmatch(text)
	if block == nil {
		t.Fatalf("%s has no commands under %q", page, heading)
	}
	joined := strings.ReplaceAll(string(block[1]), "\\\n", "")
	return strings.FieldsFunc(joined, func(r rune) bool { return r == '\n' })
}

// terminal runs the page's commands in one folder, where they leave their archives.
type terminal struct {
	dir       string
	variables []string
}

// newTerminal has mongodump and mongorestore on its PATH. toolFlags go before the page's own flags.
func newTerminal(t *testing.T, toolFlags string, variables ...string) terminal {
	bin := t.TempDir()
	for _, tool := range []string{"mongodump", "mongorestore"} {
		path, err := mongobin.Find(tool)
		rig.Must(t, err)
		script := fmt.Sprintf("#!/bin/sh\nexec '%s' %s \"$@\"\n", path, toolFlags)
		rig.Must(t, os.WriteFile(filepath.Join(bin, tool), []byte(script), 0o700))
	}
	return terminal{dir: t.TempDir(), variables: append(variables, "PATH="+bin+":"+os.Getenv("PATH"))}
}

// run fails the test if the command fails.
func (term terminal) run(t *testing.T, command string) {
	t.Helper()
	shell := exec.CommandContext(t.Context(), "bash", "-c", command)
	shell.Dir = term.dir
	shell.Env = term.variables
	output, err := shell.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
}

func (term terminal) writeFile(t *testing.T, name, text string) {
	rig.Must(t, os.WriteFile(filepath.Join(term.dir, name), []byte(text), 0o600))
}
