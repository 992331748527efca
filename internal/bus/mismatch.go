package bus

import (
	"errors"
	"fmt"
	"regexp"

	amqp "github.com/rabbitmq/amqp091-go"
)

// mismatch is RabbitMQ's refusal to redeclare a queue or exchange with a different argument.
type mismatch struct {
	argument string
	current  string // empty if the argument is not set
}

var (
	differingArgument = regexp.MustCompile(`inequivalent arg '([^']+)'`)
	currentValue      = regexp.MustCompile(`but current is (?:the value )?'([^']*)'`)
)

func parseMismatch(err error) (mismatch, bool) {
	cause, ok := errors.AsType[*amqp.Error](err)
	if !ok || cause.Code != amqp.PreconditionFailed {
		return mismatch{}, false
	}
	argument := differingArgument.FindStringSubmatch(cause.Reason)
	if argument == nil {
		return mismatch{}, false
	}
	m := mismatch{argument: argument[1]}
	if current := currentValue.FindStringSubmatch(cause.Reason); current != nil {
		m.current = current[1]
	}
	return m, true
}

// isOfType reports whether the queue's type is what differs. RabbitMQ names only the first argument
// that differs, which may be one that only quorum queues have.
func (m mismatch) isOfType(wanted amqp.Table) bool {
	switch m.argument {
	case "x-dead-letter-strategy", "x-delivery-limit":
		return m.current == "" || wanted[m.argument] == nil
	}
	return m.argument == "x-queue-type"
}

// classify wraps in ErrMismatch the refusals that will recur until an operator fixes their cause.
func classify(err error) error {
	if cause, ok := errors.AsType[*amqp.Error](err); ok && (cause.Code == amqp.PreconditionFailed || cause.Code == amqp.AccessRefused) {
		return fmt.Errorf("%w: %s", ErrMismatch, cause.Reason)
	}
	return err
}

func isNotFound(err error) bool {
	cause, ok := errors.AsType[*amqp.Error](err)
	return ok && cause.Code == amqp.NotFound
}
