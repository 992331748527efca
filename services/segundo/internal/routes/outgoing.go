package routes

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
)

// A batch stops growing at any of these.
const (
	batchMessages = 1000
	batchBytes    = 4 << 20
	batchTime     = 100 * time.Millisecond
)

// routeHeader says where a copy is going. A copy carries it while it is delayed or staged for a remote.
type routeHeader struct {
	Route       string `json:"route"`
	Destination string `json:"destination"`
	route.Target
	Due time.Time `json:"due,omitzero"`
}

func readRouteHeader(headers amqp.Table) (p routeHeader, err error) {
	text, _ := headers[bus.HeaderRouteTo].(string)
	if json.Unmarshal([]byte(text), &p) != nil {
		return p, fmt.Errorf("the header %s does not say where the message is going", bus.HeaderRouteTo)
	}
	if member, err := p.Check(); err != nil {
		return p, fmt.Errorf("the header %s is wrong: %s %w", bus.HeaderRouteTo, member, err)
	}
	return p, nil
}

// outgoing is a copy on its way to its next stop.
type outgoing struct {
	routeHeader
	message amqp.Publishing
	next    bus.Address
	// final means that next is the copy's target, and not a delay or staging queue.
	final bool
	bus.PublishResult
}

// bounced reports whether RabbitMQ has answered that the next stop is missing or full.
func (s *outgoing) bounced() bool {
	return errors.Is(s.Err, link.ErrUnroutable) || errors.Is(s.Err, link.ErrRefused)
}

// dispatcher works out each copy's next stop on the local broker.
type dispatcher struct{ bus *bus.Bus }

// entryAddress returns where a copy for a target goes on the local broker: to the target, or to its remote's staging queue.
func (p dispatcher) entryAddress(t route.Target) bus.Address {
	switch {
	case t.Remote != "":
		return p.bus.Queue(queues.Spec(route.StagingKey(t.Remote))).Address()
	case t.Key != "":
		return p.bus.KeyAddress(t.Key)
	}
	return p.bus.Plain(t.Queue).Address()
}

// address sets a copy's next stop, which is a delay queue if it is not due yet.
func (p dispatcher) address(s *outgoing, now time.Time) {
	switch {
	case s.Due.After(now):
		s.via(p.bus.Queue(queues.Spec(queues.KeyDue)).DelayQueue(s.Due.Sub(now)))
	case s.Remote != "":
		s.via(p.entryAddress(s.Target))
	default:
		s.to(p.entryAddress(s.Target))
	}
}

// via addresses the copy to a stop on its way, and adds the header that a forwarder needs there.
func (s *outgoing) via(stop bus.Address) {
	label, _ := json.Marshal(s.routeHeader) // It holds strings, and a time that a selector's limits allow.
	s.next = stop
	s.final = false
	s.message.Headers[bus.HeaderRouteTo] = string(label)
}

// to addresses the copy to its target.
func (s *outgoing) to(target bus.Address) {
	s.next = target
	s.final = true
	delete(s.message.Headers, bus.HeaderRouteTo)
}

// sendCopies publishes the copies, and sets each one's PublishResult. If a queue turns out to be missing,
// it creates the queue and sends its copies again.
func sendCopies(ctx context.Context, publisher *bus.BatchPublisher, copies []*outgoing) {
	send := func(copies []*outgoing) {
		messages := make([]link.Message, len(copies))
		for at, s := range copies {
			messages[at] = s.next.With(s.message)
		}
		for at, result := range publisher.SendEach(ctx, messages) {
			copies[at].PublishResult = result
		}
	}
	send(copies)
	var again []*outgoing
	created := map[string]error{}
	for _, s := range copies {
		if !errors.Is(s.Err, link.ErrUnroutable) || s.next.Create == nil {
			continue
		}
		if _, tried := created[s.next.String()]; !tried {
			created[s.next.String()] = s.next.Create(ctx)
		}
		s.Err = created[s.next.String()]
		if s.Err == nil {
			again = append(again, s)
		}
	}
	send(again)
}

// gather waits for a delivery, and passes it and any others that are waiting to take, until the batch
// is full. take returns each one's size. gather reports false if taking ended before the first.
func gather(taking context.Context, deliveries <-chan *bus.Delivery, take func(*bus.Delivery) int) bool {
	if taking.Err() != nil {
		return false
	}
	size := 0
	select {
	case <-taking.Done():
		return false
	case first := <-deliveries:
		size = take(first)
	}
	began := time.Now()
	for count := 1; count < batchMessages && size < batchBytes && time.Since(began) < batchTime && taking.Err() == nil; count++ {
		select {
		case next := <-deliveries:
			size += take(next)
		default:
			return true
		}
	}
	return true
}
