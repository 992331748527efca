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

	// room is shared by the calls of one DoAll: how many more bytes of records they may hold. Nil means no limit.
	room *int
	// reads means that the reply is useless without its records.
	reads bool

	batch *batch
	// copies counts the attempts that RabbitMQ has, or may have.
	copies int
	// lastFailure is why the latest attempt failed, if it did.
	lastFailure string

	over  bool
	reply event.Reply
	ended chan struct{}
}

// end gives the call its outcome, unless it has one.
func (c *call) end(reply event.Reply) {
	if c.over {
		return
	}
	// "unavailable" promises that the request was not applied. With several copies sent, a node that refuses one
	// cannot promise that for the others.
	if c.copies > 1 && reply.Error != nil && reply.Error.Code == event.CodeUnavailable {
		reply.Error = unknownOutcome(reply.Error.Message)
	}
	c.over = true
	c.reply = c.fit(reply)
	close(c.ended)
	if c.batch != nil {
		c.batch.callEnded()
	}
}

// fit applies Config.MaxRecordBytes. Once the room is used up, a read fails and a write loses its records.
func (c *call) fit(reply event.Reply) event.Reply {
	switch {
	case c.room == nil || len(reply.Records) == 0:
		return reply
	case *c.room > 0:
		for _, record := range reply.Records {
			*c.room -= len(record)
		}
		return reply
	case c.reads:
		return event.Reply{ID: reply.ID, Error: event.Errorf(event.CodeTooLarge, "", "the bundle's replies are too large together; send this request in a smaller one")}
	}
	reply.Records = nil
	return reply
}

// fail ends a call that got no reply. The error says whether the request may still be applied.
func (c *call) fail(cause string) {
	cause = cmp.Or(c.lastFailure, cause)
	if c.copies > 0 {
		c.end(event.Reply{ID: c.id, Error: unknownOutcome(cause)})
	} else {
		c.end(event.Reply{ID: c.id, Error: event.Errorf(event.CodeUnavailable, "", "%s; the request was not accepted", cause)})
	}
}

func unknownOutcome(cause string) *event.Error {
	return event.Errorf(event.CodeTimeout, "", "%s; the outcome is unknown, so repeat the request with the same id", cause)
}
