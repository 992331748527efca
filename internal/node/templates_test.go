package node

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/beds-go/beds/internal/template"
)

func TestOnReload(t *testing.T) {
	t.Parallel()
	refusal := errors.New("the set is refused")
	for _, c := range []struct {
		name    string
		results []error // what each hook returns
		ran     []int
		err     error
	}{
		{"runs every hook in order", []error{nil, nil, nil}, []int{0, 1, 2}, nil},
		{"stops at the first error", []error{nil, refusal, nil}, []int{0, 1}, refusal},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			var n Node
			var ran []int
			for at, result := range c.results {
				n.OnReload(func(context.Context, *template.Set) error {
					ran = append(ran, at)
					return result
				})
			}
			err := n.runReloadHooks(t.Context(), nil)
			if !errors.Is(err, c.err) || !slices.Equal(ran, c.ran) {
				t.Errorf("the hooks %v ran, with the error %v; want %v and %v", ran, err, c.ran, c.err)
			}
		})
	}
}
