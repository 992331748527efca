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

// retype converts the key and the filter operands of mixed fields from command-line text to their
// types. It fetches the template's description only if one of them could be something other than text.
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
