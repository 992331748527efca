package client

import (
	"context"
	"iter"

	"github.com/beds-go/beds/pkg/event"
)

// Pages fetches page after page, following the cursor. It ends after the last page or an error.
func (c *Client) Pages(ctx context.Context, fetch event.Request, options ...Option) iter.Seq2[event.Reply, error] {
	return func(yield func(event.Reply, error) bool) {
		request := fetch
		request.Op = event.OpFetch
		for {
			page, err := c.Do(ctx, request, options...)
			if !yield(page, err) || err != nil || page.Cursor == "" {
				return
			}
			request.ID = ""
			request.Cursor = page.Cursor
			request.Count = false
		}
	}
}
