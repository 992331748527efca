package client

import (
	"cmp"

	"github.com/beds-go/beds/pkg/event"
)

// call is one request on its way. Once submitted, its fields are guarded by Client.mu; reply may
// be read without it after ended is closed.
type call struct {
	id   string
	body []byte
	to   address

	// room is the bytes of records that the calls of one DoAll may still hold, or nil.
	room  *int
	reads bool

	flight *batch
	// copies counts the attempts that RabbitMQ has, or may have.
	copies int
	// setback is why the latest attempt failed, if it did.
	setback string

	over  bool
	reply event.Reply
	ended chan struct{}
}

// end gives the call its outcome, unless it has one.
func (c *call) end(reply event.Reply) {
	if c.over {
		return
	}
	// A node that turns one copy away cannot speak for the others.
	if c.copies > 1 && reply.Error != nil && reply.Error.Code == event.CodeUnavailable {
		reply.Error = unknownOutcome(reply.Error.Message)
	}
	c.over, c.reply = true, c.fit(reply)
	close(c.ended)
	if c.flight != nil {
		c.flight.callEnded()
	}
}

func (c *call) fit(reply event.Reply) event.Reply {
	switch {
	case c.room == nil || len(reply.Records) == 0:
	case *c.room > 0:
		for _, record := range reply.Records {
			*c.room -= len(record)
		}
	case c.reads:
		return event.Reply{ID: reply.ID, Error: event.Errorf(event.CodeTooLarge, "", "the bundle's replies are too large together; send this request in a smaller one")}
	default:
		reply.Records = nil
	}
	return reply
}

// fail ends the call for want of a reply, saying whether it may still be applied.
func (c *call) fail(cause string) {
	cause = cmp.Or(c.setback, cause)
	if c.copies > 0 {
		c.end(event.Reply{ID: c.id, Error: unknownOutcome(cause)})
	} else {
		c.end(event.Reply{ID: c.id, Error: event.Errorf(event.CodeUnavailable, "", "%s; the request was not accepted", cause)})
	}
}

func unknownOutcome(cause string) *event.Error {
	return event.Errorf(event.CodeTimeout, "", "%s; the outcome is unknown, so repeat the request with the same id", cause)
}
