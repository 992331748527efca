package cli

import (
	"strings"
	"testing"
)

func TestPrintableEscapesWhatATerminalWouldActOn(t *testing.T) {
	t.Parallel()
	got := printable("é\n\x1b[2J\u202e")
	if want := `é\n\x1b[2J\u202e`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAppendJSONKeepsNumbersAndMemberOrder(t *testing.T) {
	t.Parallel()
	got, err := appendJSON(nil, []byte("{\n \"b\": 1.50, \"a\": \"\u202e\"}"))
	if want := `{"b":1.50,"a":"\u202e"}`; err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

func TestFitCell(t *testing.T) {
	t.Parallel()
	full := strings.Repeat("x", cellWidth)
	for _, c := range []struct{ name, text, want string }{
		{"keeps text that just fits", full, full},
		{"leaves a column for the ellipsis", full + "x", full[1:] + "…"},
		{"counts a wide character twice", strings.Repeat("語", cellWidth), strings.Repeat("語", cellWidth/2-1) + "…"},
		{"does not count a combining accent", full + "\u0301", full + "\u0301"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			if got := fitCell(c.text); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
