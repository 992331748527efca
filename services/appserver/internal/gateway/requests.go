package gateway

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const routeRequest route = "/v1/requests/{id}"

const (
	requestsPrefix = "/v1/requests/"

	// These are short because async writes are accepted during an outage, and asking about one must not hang until
	// it ends.
	storeTimeout = 5 * time.Second
	adminTimeout = 2 * time.Second
)

func parseRequestTarget(rawID string) target {
	if id, err := url.PathUnescape(rawID); err == nil && id != "" && !strings.Contains(rawID, "/") {
		return target{route: routeRequest, key: id}
	}
	return target{route: routeNone}
}

// pointToStatus tells the caller of an async write where to learn its outcome.
func (c *call) pointToStatus(t *template.Template, id string) {
	if !t.Internal() {
		c.w.Header().Set("Location", requestsPrefix+strings.TrimPrefix(recordPath("", id), dataPrefix+"/")+"?template="+url.QueryEscape(t.Name))
	}
}

// serveRequest reports what became of a write. It asks for the receipt before the dead letter, because a dead
// letter may have been replayed since. Both requests carry the caller's actor, which is part of a write's
// identity.
func (c *call) serveRequest() *problem {
	id := c.target.key
	query, err := url.ParseQuery(c.r.URL.RawQuery)
	switch {
	case c.r.Method != http.MethodGet && c.r.Method != http.MethodHead:
		return c.wrongMethod(http.MethodGet, http.MethodHead)
	case err != nil || len(query) != 1 || len(query["template"]) != 1:
		return invalid("template", "%s takes one parameter, the write's template, like ?template=Orders", routeRequest)
	case len(id) > event.MaxIDBytes || !utf8.ValidString(id):
		return invalid("id", "an id is 1 to %d bytes of UTF-8", event.MaxIDBytes)
	}
	t, cause := c.lookup(query.Get("template"))
	if cause != nil {
		return problemOf(cause)
	}
	if t.Internal() {
		return invalid("template", "%s has no receipts to ask for; fetch the record instead", t.Name)
	}
	r := c.request(event.OpRequestStatus, t.Name)
	r.Key = rawjson.AppendString(nil, id)
	status, p := c.askStatus(r, storeTimeout, "the store")
	if p == nil && status.State == event.RequestPending && status.Detail == "" {
		r.Op = event.OpDLQFind
		status, p = c.askStatus(r, adminTimeout, "admin, which keeps the dead letters,")
	}
	if p != nil {
		return p
	}
	status.ID = id
	if status.State == event.RequestPending {
		c.w.Header().Set("Retry-After", "1")
	}
	body, err := operator.Encode(status)
	if err != nil {
		return problemOf(protocol.CauseOf(err))
	}
	c.respond(http.StatusOK, body)
	return nil
}

func (c *call) askStatus(r event.Request, timeout time.Duration, whom string) (status event.RequestStatus, p *problem) {
	ctx, cancel := context.WithTimeout(c.r.Context(), min(timeout, c.timeout))
	defer cancel()
	r.Deadline = time.Now().Add(2 * timeout)
	reply, _ := c.client.Do(ctx, r) // The reply holds the error too.
	if reply.Error != nil && reply.Error.Retryable {
		return event.RequestStatus{State: event.RequestPending, Detail: whom + " did not answer"}, nil
	}
	if reply.Error != nil || len(reply.Records) != 1 || json.Unmarshal(reply.Records[0], &status) != nil {
		return status, problemOf(cmp.Or(reply.Error, event.Errorf(event.CodeInternal, "", "the answer to %s cannot be read", r.Op)))
	}
	return status, nil
}
