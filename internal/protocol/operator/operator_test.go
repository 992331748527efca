package operator

import (
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestReadArgs(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		request event.Request
		// field is the one at fault, or "" if the request is good.
		field string
	}{
		"takes no args":                     {event.Request{}, ""},
		"takes a member that it is told to": {event.Request{Limit: 5, Args: []byte(`{"force":true}`)}, ""},
		"refuses another member":            {event.Request{Where: []byte(`{}`)}, "where"},
		"refuses a template":                {event.Request{Template: "Orders"}, "template"},
		"refuses an unknown argument":       {event.Request{Args: []byte(`{"forced":true}`)}, "args"},
		"refuses a mistyped argument":       {event.Request{Args: []byte(`{"force":1}`)}, "args.force"},
		"refuses an array":                  {event.Request{Args: []byte(`[]`)}, "args"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var args struct {
				Force bool `json:"force"`
			}
			cause := ReadArgs(&test.request, &args, "limit")
			if (cause == nil) != (test.field == "") || cause != nil && cause.Field != test.field {
				t.Errorf("got %+v, want a fault in %q", cause, test.field)
			}
		})
	}
}
