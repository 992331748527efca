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

// failure is a delivery that goes to a failure lane. The code of its cause picks which: unavailable
// waits, invalid and internal use up the retries first, and any other is dead at once.
type failure struct {
	delivery *bus.Delivery
	cause    *event.Error
	// accounts means that it was bound for tercero. No other is redacted, which would lose an application's data.
	accounts bool
}

// toLanes acks each delivery once its lane has it, and logs once for them all.
func toLanes(ctx context.Context, failures []failure, log zerolog.Logger) (tally worker.OutcomeCounts, err error) {
	var group errgroup.Group
	group.SetLimit(parallelLanes)
	var shown *event.Error
	for _, f := range failures {
		part := f.delivery.Whole()
		send, count := f.delivery.DeadLetter, &tally.Dead
		switch code := f.cause.Code; {
		case code == event.CodeUnavailable:
			send, count = f.delivery.Wait, &tally.Waiting
		case (code == event.CodeInvalid || code == event.CodeInternal) && f.delivery.CanRetry():
			send, count = f.delivery.Retry, &tally.Retried
		default:
			if shown = f.cause; f.accounts {
				part.Body = redact.Body(part.Body, "", f.delivery.Type())
			}
		}
		*count++
		group.Go(func() error {
			err := send(ctx, part, f.cause)
			if err == nil {
				f.delivery.Ack()
			}
			return err
		})
	}
	if shown != nil {
		log.Warn().Int("messages", tally.Dead).Str("code", string(shown.Code)).Str("reason", shown.Message).Msg("moved to the dead-letter queue")
	}
	return tally, group.Wait()
}
