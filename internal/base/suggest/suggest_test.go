package suggest_test

import (
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/suggest"
)

func TestNearestAndHint(t *testing.T) {
	t.Parallel()
	known := []string{"queue_tag", "queue_type", "url", "uri", "rBroker", "id"}
	for _, c := range []struct {
		name, nearest string
		close         bool
	}{
		{"queue_tg", "queue_tag", true},
		{"RBROKER", "rBroker", true},
		{"queeu_type", "queue_type", true},
		{"urx", "uri", true},
		{"xy", "id", false},
		{"queue_of_something_else", "queue_tag", false},
		{strings.Repeat("q", 1<<20), "", false},
	} {
		if got := suggest.Nearest(c.name, known); got != c.nearest {
			t.Errorf("Nearest(%.30q) = %q, want %q", c.name, got, c.nearest)
		}
		want := ""
		if c.close {
			want = `; did you mean "` + c.nearest + `"?`
		}
		if got := suggest.Hint(c.name, known); got != want {
			t.Errorf("Hint(%.30q) = %q, want %q", c.name, got, want)
		}
	}
	if got := suggest.Nearest("a", nil) + suggest.Hint("a", nil); got != "" {
		t.Errorf("with nothing known, got %q", got)
	}
}
