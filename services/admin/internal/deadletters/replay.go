package deadletters

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/beds-go/beds/internal/base/link"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/pkg/event"
)

const (
	// commandPage keeps one request short. The reply's cursor leads to the rest.
	commandPage       = 100
	parallelPublishes = 8
)

func (svc *Service) replay(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args dlq.ReplayArgs
	cause := operator.ReadArgs(r, &args, "limit", "cursor")
	c, badChoice := choose(args.Selection, r)
	if cause = cmp.Or(cause, badChoice); cause != nil {
		return event.Reply{}, cause
	}
	if args.Body != nil && len(c.named) != 1 {
		return event.Reply{}, operator.Invalid("body", "an edited body is for one letter, chosen by its id")
	}
	shown := struct {
		dlq.Selection
		Force  bool `json:"force,omitempty"`
		Edited bool `json:"edited,omitempty"`
	}{args.Selection, args.Force, args.Body != nil}
	fields := withoutHistory
	if args.Body != nil {
		// An edit stores the whole letter again.
		fields = allFields
	}
	return svc.command(ctx, r, c, fields, shown, func(letters []*letter, counts *dlq.Counts) ([]*letter, error) {
		letters, err := svc.replayable(letters, len(c.named) > 0, args.Force, counts)
		if err != nil || len(letters) == 0 {
			return nil, err
		}
		what := "replayed"
		if args.Body != nil {
			what = "edited and replayed"
			err = svc.edit(ctx, letters[0], args.Body)
			if err != nil {
				return nil, err
			}
		}
		sent, err := svc.send(ctx, letters)
		return sent, cmp.Or(svc.mark(ctx, r, sent, dlq.Replayed, what), err)
	})
}

// replayable returns the letters that may be replayed, and counts the others by reason. If the letters
// were chosen by id, one that may not be replayed is an error.
func (svc *Service) replayable(letters []*letter, named, force bool, counts *dlq.Counts) (fit []*letter, err error) {
	window := svc.registry.DedupWindow()
	for _, l := range letters {
		// Log events are never too old: a duplicate is recognised by its id for as long as the event is
		// kept.
		tooOld := time.Since(l.First) > window && !force && !isLogKey(l.Standing.Key)
		switch gone := l.Standing.State == dlq.Discarded; {
		case gone && named:
			return nil, discarded(l)
		case l.Standing.About.Redacted && named:
			return nil, event.Errorf(event.CodeConflict, "", "%s carried a password or token, so it was not kept whole and cannot be replayed; its sender must send it again", l.ID)
		case tooOld && named:
			return nil, event.Errorf(event.CodeConflict, "args.force",
				"%s first failed longer ago than the dedup window of %s, so it would be applied even if it has been since; force it if it has not", l.ID, window)
		case gone:
			continue
		case l.Standing.About.Redacted:
			counts.Redacted++
			continue
		case protocol.IsAdmin(event.Op(l.Standing.About.Op)) && !named:
			counts.Commands++
			continue
		case tooOld:
			counts.TooOld++
			continue
		}
		fit = append(fit, l)
	}
	return fit, nil
}

// send publishes letters to their queues. It returns those that RabbitMQ confirmed, even when it also
// returns an error.
func (svc *Service) send(ctx context.Context, letters []*letter) (sent []*letter, err error) {
	var mu sync.Mutex
	for len(letters) > 0 && err == nil {
		count := fitting(letters, func(l *letter) int { return l.Standing.Body.Bytes })
		wanted := make([]body, count)
		for at, l := range letters[:count] {
			wanted[at] = l.Standing.Body
		}
		var bodies [][]byte
		bodies, err = svc.readBodies(ctx, wanted...)
		publishes, ctx := errgroup.WithContext(ctx)
		publishes.SetLimit(parallelPublishes)
		for at, data := range bodies {
			publishes.Go(func() error {
				if data == nil || ctx.Err() != nil {
					return nil
				}
				err := svc.publish(ctx, letters[at], data)
				mu.Lock()
				defer mu.Unlock()
				if err == nil {
					sent = append(sent, letters[at])
				}
				return err
			})
		}
		err = cmp.Or(publishes.Wait(), err)
		letters = letters[count:]
	}
	return sent, cmp.Or(err, ctx.Err())
}

func (svc *Service) publish(ctx context.Context, l *letter, data []byte) error {
	envelope, err := l.envelope()
	if err != nil {
		return err
	}
	queue := svc.node.Bus.Queue(queues.Spec(l.Standing.Key))
	if err = queue.Replay(ctx, l.ID, envelope, data); errors.Is(err, link.ErrUnroutable) {
		err = errors.New(link.NoQueue(l.Standing.Key))
	}
	if err != nil {
		return event.Errorf(event.CodeUnavailable, "", "%s cannot be sent to %s: %v; the letters not sent stay as they were", l.ID, queue.Name(), err)
	}
	return nil
}
