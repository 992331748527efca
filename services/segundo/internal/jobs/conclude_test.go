package jobs

import (
	"context"
	"errors"
	"testing"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/pkg/event"
)

func TestOutcome(t *testing.T) {
	t.Parallel()
	transient := errors.New("try again")
	for name, c := range map[string]struct {
		stored  document
		failure error

		state  event.JobState
		faults any // nil if the count is not written
		dooms  bool
	}{
		"success ends the job":                   {state: event.JobDone},
		"a settled cancel ends as cancelled":     {stored: document{Cancel: true}, state: event.JobCancelled},
		"a settled doomed job ends as failed":    {stored: document{Doomed: true}, state: event.JobFailed},
		"a drain is not a fault":                 {failure: context.Canceled, state: event.JobRunning},
		"an outage is not a fault":               {stored: document{Faults: maxFaults}, failure: store.ErrUnreachable, state: event.JobRunning},
		"another error is counted":               {failure: transient, state: event.JobRunning, faults: 1},
		"too many errors doom the job":           {stored: document{Faults: maxFaults - 1}, failure: transient, state: event.JobRunning, dooms: true},
		"a refusal dooms the job at once":        {failure: event.Errorf(event.CodeInvalid, "", "no"), state: event.JobRunning, dooms: true},
		"a cancelled job keeps trying to settle": {stored: document{Cancel: true, Faults: maxFaults}, failure: transient, state: event.JobRunning, faults: maxFaults + 1},
	} {
		t.Run(name, func(t *testing.T) {
			r := &runner{Manager: &Manager{node: &node.Node{Log: zerolog.Nop()}}}
			run := &Run{Ending: c.stored.Cancel || c.stored.Doomed}
			state, values := r.outcome(run, &c.stored, c.failure)
			written := map[string]any{}
			for _, field := range values {
				written[field.Key] = field.Value
			}
			_, dooms := written["doomed"]
			if state != c.state || written["faults"] != c.faults || dooms != c.dooms || written["owner"] != "" {
				t.Errorf("got %s with %v", state, written)
			}
		})
	}
}
