//go:build upgrade

package upgrade

import (
	"context"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/test/internal/rig"
)

// process is a program that runs to its end, such as a command of the CLI.
type process struct {
	binary    string
	arguments []string
	variables []string
	input     string
	exitCode  int
}

// run returns the standard output of a process, which must end with its exitCode.
func (p process) run(t *testing.T) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	command := exec.CommandContext(ctx, p.binary, p.arguments...)
	command.Dir = filepath.Dir(p.binary)
	command.Env = append(rig.Environment(), p.variables...)
	command.Stdin = strings.NewReader(p.input)
	var notes strings.Builder
	command.Stderr = &notes
	output, err := command.Output()
	// The code is -1 for a process that did not start, or was killed.
	code := command.ProcessState.ExitCode()
	if code != p.exitCode {
		line := filepath.Base(p.binary) + " " + strings.Join(p.arguments, " ")
		t.Fatalf("%s: the exit code is %d (%v); want %d\n%s%s", line, code, err, p.exitCode, &notes, output)
	}
	return string(output)
}

// cli describes a run of a version's beds command on the cluster.
func (c *cluster) cli(v *version, arguments ...string) process {
	return process{
		binary:    v.binary("beds"),
		arguments: slices.Concat([]string{"--config", c.configFile(), "--timeout", patience.String()}, arguments),
		variables: c.variables,
	}
}

// beds runs a version's beds command on the cluster, and returns its output.
func (c *cluster) beds(t *testing.T, v *version, arguments ...string) string {
	t.Helper()
	return c.cli(v, arguments...).run(t)
}

// shop runs testdata/shop, as built against a version's pkg/, and returns its output.
func shop(t *testing.T, v *version, amqpURL string, arguments ...string) string {
	t.Helper()
	binary, err := v.shop()
	rig.Must(t, err)
	return process{binary: binary, arguments: arguments, variables: []string{"SHOP_AMQP_URL=" + amqpURL}}.run(t)
}
