package gateway

import (
	"context"
	"net/http"

	"github.com/beds-go/beds/internal/logs/logevent"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// deadline starts request_timeout. It is called once the body is read, so a slow upload does not use it up.
func (c *call) deadline() (context.Context, context.CancelFunc) {
	return context.WithTimeout(c.r.Context(), c.timeout)
}

// do sends a request and waits for its reply.
func (c *call) do(r *event.Request) (event.Reply, *problem) {
	ctx, cancel := c.deadline()
	defer cancel()
	reply, _ := c.client.Do(ctx, *r) // The reply holds the error too.
	p := problemOf(reply.Error)
	if r.Op == event.OpFetch {
		return reply, p
	}
	c.tellID(reply.ID)
	if reply.Replayed {
		c.w.Header().Set(replayedHeader, "true")
	}
	if p != nil {
		p.id = reply.ID
	}
	return reply, p
}

// serveAsync answers once RabbitMQ has the write.
func (c *call) serveAsync(t *template.Template, r *event.Request) *problem {
	if err := checkWrite(t, r); err != nil {
		return problemOf(err)
	}
	ctx, cancel := c.deadline()
	defer cancel()
	id, err := c.client.Send(ctx, *r)
	c.tellID(id)
	if err != nil {
		return &problem{cause: protocol.CauseOf(err), id: id}
	}
	c.w.Header().Set(appliedHeader, preferAsync)
	c.pointToStatus(t, id)
	c.respond(http.StatusAccepted, appendReply(nil, &event.Reply{ID: id, OK: true}, true))
	return nil
}

// tellID sets the Idempotency-Key of the response, so that even a caller who sent none can repeat the call
// safely.
func (c *call) tellID(id string) {
	if id != "" {
		c.w.Header()[idempotencyKey] = []string{id}
	}
}

// checkWrite makes every check that needs no stored data. It is for async writes, whose caller will not see
// the pool's reply.
func checkWrite(t *template.Template, r *event.Request) *event.Error {
	switch {
	case t.Internal() && t != template.Logger:
		return errNotAsync(t.Name)
	case r.Op == event.OpCall:
		_, err := t.NewCall(r)
		return err
	case t != template.Logger:
		_, err := t.NewChange(r)
		return err
	case r.Op != event.OpWrite:
		return event.Errorf(event.CodeInvalid, "op", "%s takes only write and fetch", t.Name)
	}
	if err := template.CheckMembers(r); err != nil {
		return err
	}
	return logevent.Check(r.Data)
}

func errNotAsync(what string) *event.Error {
	return event.Errorf(event.CodeInvalid, "op", "%s needs its reply; send it without Prefer: %s", what, preferAsync)
}
