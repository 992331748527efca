package routes

import (
	"context"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/protocol/redact"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

const parallelLanes = 8

// failure is a delivery that goes to a failure lane, which the code of its cause picks. With unavailable
// it waits. With invalid or internal it is retried while it has attempts left. Otherwise it is a dead letter.
type failure struct {
	delivery *bus.Delivery
	cause    *event.Error
	// accounts means that the message was bound for tercero, so its dead letter is redacted. Other
	// messages are not, since redacting would lose an application's data.
	accounts bool
}

// toLanes sends each delivery to its failure lane, and acks it once the lane has confirmed it. It logs
// one warning for all the dead letters.
func toLanes(ctx context.Context, failures []failure, log zerolog.Logger) (counts worker.OutcomeCounts, err error) {
	var group errgroup.Group
	group.SetLimit(parallelLanes)
	var lastDead *event.Error
	for _, f := range failures {
		part := f.delivery.Whole()
		code := f.cause.Code
		var send func(context.Context, bus.Part, *event.Error) error
		switch {
		case code == event.CodeUnavailable:
			send = f.delivery.Wait
			counts.Waiting++
		case (code == event.CodeInvalid || code == event.CodeInternal) && f.delivery.CanRetry():
			send = f.delivery.Retry
			counts.Retried++
		default:
			send = f.delivery.DeadLetter
			counts.Dead++
			lastDead = f.cause
			if f.accounts {
				part.Body = redact.Body(part.Body, "", f.delivery.Type())
			}
		}
		group.Go(func() error {
			err := send(ctx, part, f.cause)
			if err == nil {
				f.delivery.Ack()
			}
			return err
		})
	}
	if lastDead != nil {
		log.Warn().Int("messages", counts.Dead).Str("code", string(lastDead.Code)).Str("reason", lastDead.Message).Msg("moved to the dead-letter queue")
	}
	return counts, group.Wait()
}
