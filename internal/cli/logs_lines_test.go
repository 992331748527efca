package cli

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/beds-go/beds/internal/logs/logsearch"
)

func TestLineShaperReadsEveryEncodingAlike(t *testing.T) {
	t.Parallel()
	const lines = "{\"msg\":\"é🙂\",\"level\":\"warn\",\"event_id\":\"own\"}\n \n\tat main\n[1]\n{\"n\":1.50}"
	const want = `{"msg":"é🙂","level":"warn","event_id":"own"}` + `{"event_id":"f:000000003","level":"error","message":"\tat main"}` +
		`{"event_id":"f:000000004","level":"error","message":"[1]"}` + `{"event_id":"f:000000005","level":"error","n":1.50}`
	windows := strings.ReplaceAll(lines, "\n", "\r\n") + "\r\n"
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(lines)
	for _, input := range []string{lines, "\ufeff" + windows, little, big} {
		got := ""
		for e, err := range (lineShaper{level: "error", idPrefix: "f"}).events(iotest.OneByteReader(strings.NewReader(input))) {
			got += string(e.text)
			if err != nil {
				t.Fatal(err)
			}
		}
		if got != want {
			t.Errorf("%q gave %s", input, got)
		}
	}
}

func TestLineShaperSplitsALongLineAndLosesNothing(t *testing.T) {
	t.Parallel()
	lines := []string{"x" + strings.Repeat("€", maxLineBytes/2), strings.Repeat("\x01", 1<<20), strings.Repeat("y", 1<<20), "end"}
	got, events := make([]string, len(lines)), make([]int, len(lines))
	for e, err := range (lineShaper{}).events(strings.NewReader(strings.Join(lines, "\r\n"))) {
		if err != nil || len(e.text) > maxLineBytes {
			t.Fatalf("an event of %d bytes, %v", len(e.text), err)
		}
		got[e.line-1] += logsearch.TextOf(e.text, "message")
		events[e.line-1]++
	}
	for at, want := range []int{12, 2, 1, 1} {
		if got[at] != lines[at] || events[at] != want {
			t.Errorf("line %d came as %d bytes of %d, in %d events", at+1, len(got[at]), len(lines[at]), events[at])
		}
	}
}

func TestLineShaperNamesTheLineOfAFailedRead(t *testing.T) {
	t.Parallel()
	var last lineEvent
	var err error
	for e, failure := range (lineShaper{}).events(io.MultiReader(strings.NewReader("one\n"), iotest.ErrReader(io.ErrClosedPipe))) {
		last, err = e, failure
	}
	if last.line != 2 || !errors.Is(err, io.ErrClosedPipe) {
		t.Errorf("line %d, %v", last.line, err)
	}
}

func TestLineShaperYieldsAShortFirstLineAtOnce(t *testing.T) {
	t.Parallel()
	input, typing := io.Pipe()
	defer typing.Close()
	go func() { _, _ = io.WriteString(typing, "a\n") }()
	for e, err := range (lineShaper{}).events(input) {
		if err != nil || string(e.text) != `{"message":"a"}` {
			t.Errorf("got %s, %v", e.text, err)
		}
		break
	}
}
