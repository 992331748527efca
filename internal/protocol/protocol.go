// Package protocol holds what BEDS's own client and nodes know about requests beyond their public
// format. The table in operations.go has the facts about each op, and [Route] picks a request's queue.
package protocol

import (
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

// Operation is a row of the table of operations.
type Operation struct {
	// Op is empty in the row that [Lookup] returns for an op that does not exist.
	Op event.Op
	// Key is the routing key of an op that always goes to the same queue. Other ops have a Queue.
	Key   string
	Queue Queue
	Who   Audience
	// Members are the request members that [CheckMembers] allows for an op on records.
	// The handlers of other ops name their own, when they read their args.
	Members []string

	// Fetches means that the op reads a template's records by a query, in either tier.
	Fetches bool
	// Changes means that the op changes a template's records, and appears in the change feed.
	Changes bool
	// InTransaction means that the op may be a step of a transaction.
	InTransaction bool
	// Expires means that the op is useless without its reply, so it is dropped after its deadline.
	Expires bool
	// OverHTTP means that the gateway's /v1/events accepts the op. If an op names templates in its
	// args, the gateway must check those against the caller's scope before this is set.
	OverHTTP bool
}

// Queue says which queue of a [Home] serves an op.
type Queue uint8

// The queues. An op that has a Key has none.
const (
	AnyQueue    Queue = iota + 1 // whichever pool receives the request answers it
	ReadQueue                    // rBroker
	WriteQueue                   // wBroker
	ObjectQueue                  // mBroker
	LogQueue                     // admin's reader of the logs
)

// Audience says who may send an op. A template's access rules and an API key's scope narrow it further.
type Audience uint8

// The audiences, from the widest to the narrowest. Checks compare them, so the order matters.
const (
	Public          Audience = iota + 1 // needs no login, so the gateway throttles it by the caller's address
	Anyone                              // needs no role
	TenantOperators                     // operators, including those who belong to one tenant
	Operators                           // operators who belong to no tenant, because the op concerns every tenant
	Nodes                               // BEDS's own nodes
)

var (
	// ChangeOps are the ops that an [event.Change] can have.
	ChangeOps = Select(func(o *Operation) bool { return o.Changes })
	// StepOps are the ops that a step of a transaction can have.
	StepOps = Select(func(o *Operation) bool { return o.InTransaction })

	byOp = indexOperations()
)

func indexOperations() map[event.Op]*Operation {
	index := make(map[event.Op]*Operation, len(operations))
	for at := range operations {
		index[operations[at].Op] = &operations[at]
	}
	return index
}

// Lookup returns an op's row, which the caller must not modify. It is never nil: an op that does
// not exist gets a row that leads to a node which can refuse it.
func Lookup(op event.Op) *Operation {
	if row := byOp[op]; row != nil {
		return row
	}
	family, _, dotted := strings.Cut(string(op), ".")
	if row := unknownByFamily[family]; dotted && row != nil {
		return row
	}
	return unknown
}

// Select returns the ops whose rows match, in the table's order.
func Select(matches func(*Operation) bool) []event.Op {
	var ops []event.Op
	for at := range operations {
		if matches(&operations[at]) {
			ops = append(ops, operations[at].Op)
		}
	}
	return ops
}

// Names is [Select] for a message or a setting, which has the ops as plain strings.
func Names(matches func(*Operation) bool) []string {
	var names []string
	for _, op := range Select(matches) {
		names = append(names, string(op))
	}
	return names
}

// OnAppServer reports whether the op exists and appServer serves it.
func (o *Operation) OnAppServer() bool { return o.Op != "" && o.Key == "" && o.Queue != LogQueue }

// KeyOf returns the routing key that serves the op, or "" if that depends on the request's template.
func KeyOf(op event.Op) string { return Lookup(op).Key }

// IsAdmin reports whether the op is one of cluster.*, node.*, dlq.*, audit.* and route.*.
func IsAdmin(op event.Op) bool { return KeyOf(op) == event.KeyAdmin }

// IsOperators reports whether a user needs the operator role to send the op.
func IsOperators(op event.Op) bool { return Lookup(op).Who >= TenantOperators }

// Expires reports whether a request with the op is dropped once its deadline has passed.
func Expires(op event.Op) bool { return Lookup(op).Expires }
