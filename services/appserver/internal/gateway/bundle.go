package gateway

import (
	"net/http"
	"slices"
	"strconv"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// bundle holds the requests of one call. A request that the gateway refuses is not sent, but keeps its place
// in replies.
type bundle struct {
	key      string
	async    bool
	requests []event.Request
	places   []int // the index in replies of each request's reply
	replies  []event.Reply
}

// newBundle generates an idempotency key if the caller sent none, so that the whole call can be repeated with
// one header.
func (c *call) newBundle(key string, size int) *bundle {
	if key == "" {
		key = ids.New()
	}
	return &bundle{
		key: key, async: prefers(c.r.Header, preferAsync),
		requests: make([]event.Request, 0, size), places: make([]int, 0, size), replies: make([]event.Reply, 0, size),
	}
}

// splitArray returns the elements of an array whose ids will be made from key.
func splitArray(array []byte, key string) ([][]byte, *problem) {
	var values [][]byte
	for value := range rawjson.Elements(array) {
		if len(values) == event.MaxBundle {
			return nil, problemf(event.CodeTooLarge, "", "an array holds at most %d elements", event.MaxBundle)
		}
		values = append(values, value)
	}
	if len(values) == 0 {
		return nil, invalid("", "the array is empty")
	}
	if suffix := ":" + strconv.Itoa(len(values)-1); len(key)+len(suffix) > event.MaxIDBytes {
		return nil, invalid(idempotencyKey, "%s with %q after it must fit %d bytes", idempotencyKey, suffix, event.MaxIDBytes)
	}
	return values, nil
}

func (b *bundle) idAt(position int) string { return b.key + ":" + strconv.Itoa(position) }

func (b *bundle) add(r *event.Request, refusal *event.Error) {
	if refusal == nil {
		b.requests = append(b.requests, *r)
		b.places = append(b.places, len(b.replies))
	}
	b.replies = append(b.replies, event.Reply{ID: r.ID, Error: refusal})
}

// sendBundle returns a reply for every request that was added, in order.
func (c *call) sendBundle(b *bundle) []event.Reply {
	ctx, cancel := c.deadline()
	defer cancel()
	send := c.client.DoAll
	if b.async {
		send = c.client.SendAll
		c.w.Header().Set(appliedHeader, preferAsync)
	}
	if len(b.requests) > 0 {
		for at, reply := range send(ctx, b.requests) {
			b.replies[b.places[at]] = reply
		}
	}
	c.tellID(b.key)
	if !slices.ContainsFunc(b.replies, func(reply event.Reply) bool { return !reply.Replayed }) {
		c.w.Header().Set(replayedHeader, "true")
	}
	return b.replies
}

func (b *bundle) status(allApplied int) int {
	switch {
	case slices.ContainsFunc(b.replies, func(reply event.Reply) bool { return !reply.OK }):
		return http.StatusMultiStatus
	case b.async:
		return http.StatusAccepted
	}
	return allApplied
}
