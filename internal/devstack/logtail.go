package devstack

import (
	"io"
	"os"
	"regexp"
	"strings"
	"unicode"
)

const (
	tailBytes = 8 << 10
	tailLines = 25
)

var colourCode = regexp.MustCompile("\x1b\\[[0-9;]*m")

// logTail returns the last lines of a log, formatted to follow an error's text. It removes colours and
// control characters, so that they are safe to print. It returns "" if there is nothing to read.
func logTail(path string) string {
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return ""
	}
	end, err := io.ReadAll(io.NewSectionReader(file, max(0, info.Size()-tailBytes), tailBytes))
	if err != nil {
		return ""
	}

	var lines []string
	for line := range strings.Lines(colourCode.ReplaceAllString(string(end), "")) {
		if line = strings.TrimSpace(strings.Map(blankControl, line)); line != "" {
			lines = append(lines, line)
		}
	}
	if len(lines) == 0 {
		return ""
	}
	return "\nthe end of " + path + ":\n  " + strings.Join(lines[max(0, len(lines)-tailLines):], "\n  ")
}

func blankControl(r rune) rune {
	if unicode.IsControl(r) {
		return ' '
	}
	return r
}
