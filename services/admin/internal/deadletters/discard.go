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

// discard removes the letters' bodies. The rest stays a while, to say what became of each request.
func (o *Service) discard(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args dlq.Selection
	cause := operator.ReadArgs(r, &args, "limit", "cursor")
	c, badChoice := choose(args, r)
	if cause = cmp.Or(cause, badChoice); cause != nil {
		return event.Reply{}, cause
	}
	return o.command(ctx, r, c, withoutHistory, args, func(letters []*letter, _ *dlq.Counts) (done []*letter, err error) {
		letters = slices.DeleteFunc(letters, func(l *letter) bool { return l.Standing.State == dlq.Discarded })
		if err := o.mark(ctx, r, letters, dlq.Discarded, "discarded"); err != nil {
			return nil, err
		}
		// One that has failed again meanwhile still needs its body, or has a new one at a later revision.
		marked, err := o.byID(ctx, idsOf(letters), stateFields)
		byRevision := map[int64][]string{}
		for id, l := range marked {
			if l.Standing.State == dlq.Discarded {
				done, byRevision[l.Standing.Revision] = append(done, l), append(byRevision[l.Standing.Revision], id)
			}
		}
		for revision, ids := range byRevision {
			err = cmp.Or(err, o.pieces.Delete(ctx, and(among("letter", ids), "revision", bson.M{"$lt": revision})))
		}
		return done, err
	})
}

// Retain removes the letters that were replayed or discarded longer ago than age, until ctx ends.
// They outlast the dedup window, since a letter's age is what guards its replay.
func (o *Service) Retain(ctx context.Context, age time.Duration) {
	for pause := min(age, firstTrim); retry.Sleep(ctx, max(pause, rosterInterval)); pause = min(age, trimInterval) {
		err := o.trim(ctx, time.Now().Add(-max(age, o.roster.DedupWindow())))
		if err != nil && ctx.Err() == nil {
			o.node.LocalLog.Warn().Err(err).Msg("old dead letters could not be removed")
		}
	}
}

func (o *Service) trim(ctx context.Context, before time.Time) error {
	old := and(among("state", []string{string(dlq.Replayed), string(dlq.Discarded)}), "touched", bson.M{"$lt": before})
	for {
		var ids []string
		err := o.letters.Each(ctx, old, options.Find().SetProjection(bson.M{"_id": 1}).SetLimit(event.MaxLimit), func(l letter) { ids = append(ids, l.ID) })
		if err != nil || len(ids) == 0 {
			return err
		}
		if err := o.letters.Delete(ctx, slices.Concat(old, among("_id", ids))); err != nil {
			return err
		}
		revived, err := o.byID(ctx, ids, stateFields)
		if ids = slices.DeleteFunc(ids, func(id string) bool { return revived[id] != nil }); err == nil && len(ids) > 0 {
			err = o.pieces.Delete(ctx, and(among("letter", ids), "made", bson.M{"$lt": before}))
		}
		if err != nil {
			return err
		}
	}
}
