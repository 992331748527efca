package cli

import (
	"context"
	"errors"
	"time"

	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/pkg/event"
)

// describeTimeout is short so that a write can still be queued while no appServer runs.
const describeTimeout = 3 * time.Second

// retype gives a type to the key and the operands of mixed fields, which the command line has as text.
// It asks for the template only if one of them could be something other than text.
func (a *app) retype(ctx context.Context, s *session, request *event.Request) {
	if !urlquery.MayNeedRetype(request) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, min(a.timeout, describeTimeout))
	defer cancel()
	d, err := s.describeOne(ctx, request.Template)
	switch {
	case err == nil:
		urlquery.MixedOf(d).Retype(request)
	case !errors.Is(err, event.CodeNotFound):
		a.note("No node described %s, so its key and filters are sent as text.", fitCell(request.Template))
	}
}
