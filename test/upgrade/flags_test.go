//go:build upgrade

package upgrade

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	// commandLine matches a command in the help's lists, like "  fetch       Read records".
	commandLine = regexp.MustCompile(`(?m)^  ([a-z][a-z-]*) +[A-Z]`)
	// flagLine matches a flag in the help, like "  -n, --lines N".
	flagLine = regexp.MustCompile(`(?m)^ +(?:(-[a-zA-Z]), )?(--[a-z][a-z-]*)`)
)

// TestReleasedFlags walks the help of each released binary. Today's must have each command, and take
// each flag. It may hide them from its own help.
func TestReleasedFlags(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, today *version) {
		for _, binary := range []string{"beds", "beds-admin", "beds-appserver", "beds-segundo", "beds-tercero"} {
			t.Run(binary, func(t *testing.T) {
				checkCommand(t, released.binary(binary), today.binary(binary), nil, "")
			})
		}
	})
}

// checkCommand checks one command, and then those under it. parentHelp is today's help of the command above.
func checkCommand(t *testing.T, released, today string, path []string, parentHelp string) {
	releasedHelp := help(t, released, path)
	var flags []string
	for _, match := range flagLine.FindAllStringSubmatch(releasedHelp, -1) {
		for _, flag := range match[1:] {
			// 0 is a value of every type of flag.
			if flag != "" {
				flags = append(flags, flag+"=0")
			}
		}
	}
	if !slices.Contains(flags, "--help=0") {
		t.Fatalf("found no flags in:\n%s", releasedHelp)
	}
	// Flags are parsed before the help is shown, and an unknown one fails the command.
	todaysHelp := help(t, today, slices.Concat(path, flags))
	// For a command that it lacks, a binary shows the help of the one above.
	if todaysHelp == parentHelp {
		t.Fatal("the command is gone")
	}

	// The description and the examples have lines that look like commands.
	_, lists, _ := strings.Cut(releasedHelp, "Usage:")
	for _, match := range commandLine.FindAllStringSubmatch(lists, -1) {
		name := match[1]
		if name == "beds" || name == "help" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			checkCommand(t, released, today, slices.Concat(path, []string{name}), todaysHelp)
		})
	}
}

func help(t *testing.T, binary string, arguments []string) string {
	t.Helper()
	return process{binary: binary, arguments: slices.Concat(arguments, []string{"--help"})}.run(t)
}
