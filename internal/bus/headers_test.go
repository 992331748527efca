package bus

import (
	"maps"
	"slices"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
)

func TestFit(t *testing.T) {
	t.Parallel()
	half := strings.Repeat("x", maxHeaderBytes/2)
	for _, c := range []struct {
		name    string
		headers amqp.Table
		kept    []string
	}{
		{"keeps headers that fit", amqp.Table{"a": half, "b": "x"}, []string{"a", "b"}},
		{"drops only the largest", amqp.Table{"a": half, "b": half + "x", "c": "x"}, []string{"a", "c"}},
		{"counts nested values", amqp.Table{"a": []any{half, amqp.Table{"inner": []byte(half)}}, "b": "x"}, []string{"b"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			fit(c.headers)
			if kept := slices.Sorted(maps.Keys(c.headers)); !slices.Equal(kept, c.kept) {
				t.Errorf("kept %v; want %v", kept, c.kept)
			}
		})
	}
}
