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
	"github.com/beds-go/beds/internal/route"
)

// A batch stops growing at any of these.
const (
	batchMessages = 1000
	batchBytes    = 4 << 20
	batchTime     = 100 * time.Millisecond
)

// routeHeader is the header of a copy that has left its route and not reached its target.
type routeHeader struct {
	Route       string `json:"route"`
	Destination string `json:"destination"`
	route.Target
	Due time.Time `json:"due,omitzero"`
}

func parcelOf(headers amqp.Table) (p routeHeader, err error) {
	text, _ := headers[bus.HeaderParcel].(string)
	if json.Unmarshal([]byte(text), &p) != nil {
		return p, fmt.Errorf("the header %s does not say where the message is going", bus.HeaderParcel)
	}
	if member, err := p.Check(); err != nil {
		return p, fmt.Errorf("the header %s is wrong: %s %w", bus.HeaderParcel, member, err)
	}
	return p, nil
}

// outgoing is a copy on its way to its next stop.
type outgoing struct {
	routeHeader
	message amqp.Publishing
	next    bus.Address
	// final means that next is its target.
	final bool
	bus.PublishResult
}

// turnedAway reports whether RabbitMQ has answered that the next stop is missing or full.
func (s *outgoing) turnedAway() bool {
	return errors.Is(s.Err, link.ErrUnroutable) || errors.Is(s.Err, link.ErrRefused)
}

// dispatcher works out each copy's next stop on the local broker.
type dispatcher struct{ bus *bus.Bus }

func (p dispatcher) firstStop(t route.Target) bus.Address {
	switch {
	case t.Remote != "":
		return p.bus.Queue(route.StagingKey(t.Remote)).Address()
	case t.Key != "":
		return p.bus.KeyAddress(t.Key)
	}
	return p.bus.Plain(t.Queue).Address()
}

func (p dispatcher) address(s *outgoing, now time.Time) {
	switch {
	case s.Due.After(now):
		s.via(p.bus.DelayQueue(s.Due.Sub(now)))
	case s.Remote != "":
		s.via(p.firstStop(s.Target))
	default:
		s.to(p.firstStop(s.Target))
	}
}

func (s *outgoing) via(stop bus.Address) {
	label, _ := json.Marshal(s.routeHeader) // It holds strings, and a time that a selector's limits allow.
	s.next, s.final, s.message.Headers[bus.HeaderParcel] = stop, false, string(label)
}

func (s *outgoing) to(target bus.Address) {
	s.next, s.final = target, true
	delete(s.message.Headers, bus.HeaderParcel)
}

// ship gives each shipment a receipt. It makes a queue that proves to be missing, and sends those again.
func ship(ctx context.Context, publisher *bus.BatchPublisher, shipments []*outgoing) {
	send := func(shipments []*outgoing) {
		messages := make([]link.Message, len(shipments))
		for at, s := range shipments {
			messages[at] = s.next.With(s.message)
		}
		for at, receipt := range publisher.SendEach(ctx, messages) {
			shipments[at].PublishResult = receipt
		}
	}
	send(shipments)
	var again []*outgoing
	created := map[string]error{}
	for _, s := range shipments {
		if !errors.Is(s.Err, link.ErrUnroutable) || s.next.Create == nil {
			continue
		}
		if _, tried := created[s.next.String()]; !tried {
			created[s.next.String()] = s.next.Create(ctx)
		}
		if s.Err = created[s.next.String()]; s.Err == nil {
			again = append(again, s)
		}
	}
	send(again)
}

// gather waits for a delivery, and gives take that and whatever else is waiting, until the sizes
// that it returns fill a batch. It is false once taking has ended.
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
	for count, began := 1, time.Now(); count < batchMessages && size < batchBytes && time.Since(began) < batchTime && taking.Err() == nil; count++ {
		select {
		case next := <-deliveries:
			size += take(next)
		default:
			return true
		}
	}
	return true
}
