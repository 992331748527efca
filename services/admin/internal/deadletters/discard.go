package deadletters

import (
	"cmp"
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

const (
	firstTrim    = time.Minute
	trimInterval = time.Hour
)

// discard removes the letters' bodies. The rest of each letter is kept for a while, to show what became of
// the request.
func (svc *Service) discard(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args dlq.Selection
	cause := operator.ReadArgs(r, &args, "limit", "cursor")
	c, badChoice := choose(args, r)
	if cause = cmp.Or(cause, badChoice); cause != nil {
		return event.Reply{}, cause
	}
	return svc.command(ctx, r, c, withoutHistory, args, func(letters []*letter, _ *dlq.Counts) (done []*letter, err error) {
		letters = slices.DeleteFunc(letters, func(l *letter) bool { return l.Standing.State == dlq.Discarded })
		if err := svc.mark(ctx, r, letters, dlq.Discarded, "discarded"); err != nil {
			return nil, err
		}
		// Read the letters again. One that has failed again meanwhile still needs its body, or has a new
		// one at a later revision.
		marked, err := svc.byID(ctx, idsOf(letters), stateFields)
		byRevision := map[int64][]string{}
		for id, l := range marked {
			if l.Standing.State == dlq.Discarded {
				done = append(done, l)
				byRevision[l.Standing.Revision] = append(byRevision[l.Standing.Revision], id)
			}
		}
		for revision, ids := range byRevision {
			err = cmp.Or(err, svc.pieces.Delete(ctx, and(among("letter", ids), "revision", bson.M{"$lt": revision})))
		}
		return done, err
	})
}

// Retain removes the letters that were replayed or discarded more than age ago, until ctx ends. It keeps
// them for at least the dedup window, because a letter's age decides whether its replay is safe.
func (svc *Service) Retain(ctx context.Context, age time.Duration) {
	for pause := min(age, firstTrim); retry.Sleep(ctx, max(pause, registryInterval)); pause = min(age, trimInterval) {
		err := svc.trim(ctx, time.Now().Add(-max(age, svc.registry.DedupWindow())))
		if err != nil && ctx.Err() == nil {
			svc.node.LocalLog.Warn().Err(err).Msg("old dead letters could not be removed")
		}
	}
}

func (svc *Service) trim(ctx context.Context, before time.Time) error {
	old := and(among("state", []string{string(dlq.Replayed), string(dlq.Discarded)}), "touched", bson.M{"$lt": before})
	for {
		var ids []string
		err := svc.letters.Each(ctx, old, options.Find().SetProjection(bson.M{"_id": 1}).SetLimit(event.MaxLimit), func(l letter) { ids = append(ids, l.ID) })
		if err != nil || len(ids) == 0 {
			return err
		}
		if err := svc.letters.Delete(ctx, slices.Concat(old, among("_id", ids))); err != nil {
			return err
		}
		revived, err := svc.byID(ctx, ids, stateFields)
		ids = slices.DeleteFunc(ids, func(id string) bool { return revived[id] != nil })
		if err == nil && len(ids) > 0 {
			err = svc.pieces.Delete(ctx, and(among("letter", ids), "made", bson.M{"$lt": before}))
		}
		if err != nil {
			return err
		}
	}
}
