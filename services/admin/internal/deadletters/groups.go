package deadletters

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/pkg/event"
)

// groups returns the largest groups first. The reply's total counts them all.
func (svc *Service) groups(ctx context.Context, r *event.Request) (event.Reply, error) {
	var args dlq.Selection
	cause := operator.ReadArgs(r, &args)
	c, badChoice := choose(args, nil)
	if cause = cmp.Or(cause, badChoice); cause != nil {
		return event.Reply{}, cause
	}
	features, err := svc.database.Features(ctx)
	if err != nil {
		return event.Reply{}, svc.database.Classify(ctx, err)
	}
	group := svc.aggregateGroups
	if features.FerretDB {
		group = svc.scanGroups
	}
	largest, total, err := group(ctx, c)
	if err != nil {
		return event.Reply{}, err
	}
	reply, err := operator.Records(largest...)
	reply.Total = new(int64(total))
	return reply, err
}

// groupSet describes groups from their letters, by the groups' ids.
type groupSet map[string]*dlq.Group

// add widens the times of a letter's group to take in the letter. It does not count it.
func (set groupSet) add(l letter) {
	s := &l.Standing
	g := set[s.Group]
	if g == nil {
		g = &dlq.Group{ID: s.Group, Code: s.Code, Field: s.Field, Cause: causeOf(s.Reason)}
		set[s.Group] = g
	}
	// The letters may spell the template in different cases. The oldest one's spelling is shown.
	if g.Oldest.IsZero() || l.First.Before(g.Oldest) {
		g.Oldest = l.First
		g.Template = s.About.Template
	}
	if s.Last.After(g.Newest) {
		g.Newest = s.Last
	}
}

// scanGroups reads every chosen letter. It is for FerretDB, which cannot run aggregateGroups.
func (svc *Service) scanGroups(ctx context.Context, c choice) (largest []*dlq.Group, total int, err error) {
	set := groupSet{}
	err = svc.letters.Each(ctx, c.filter(), groupFields.find(), func(l letter) {
		set.add(l)
		set[l.Standing.Group].Count++
	})
	groups := slices.SortedFunc(maps.Values(set), func(x, y *dlq.Group) int {
		return cmp.Or(y.Count-x.Count, cmp.Compare(x.ID, y.ID))
	})
	return groups[:min(len(groups), event.MaxLimit)], len(groups), err
}

// groupSummary is what MongoDB can tell of a group. The rest is in the letters' JSON.
type groupSummary struct {
	ID    string `bson:"_id"`
	Count int    `bson:"count"`
	// OldestOrder is the order of the letter that failed first.
	OldestOrder string `bson:"oldest"`
	// LastTouched names the letter that changed last.
	LastTouched struct {
		Order string `bson:"order"`
	} `bson:"last_touched"`
}

// aggregateGroups lets MongoDB count the chosen letters, and then reads a few of each large group.
func (svc *Service) aggregateGroups(ctx context.Context, c choice) (largest []*dlq.Group, total int, err error) {
	summaries, err := svc.summarize(ctx, c)
	if err != nil || len(summaries) == 0 {
		return nil, 0, err
	}
	total = len(summaries)
	summaries = summaries[:min(total, event.MaxLimit)]

	var samples []string
	for _, summary := range summaries {
		samples = append(samples, summary.OldestOrder, summary.LastTouched.Order)
	}
	set := groupSet{}
	if err := svc.letters.Each(ctx, among("order", samples), groupFields.find(), set.add); err != nil {
		return nil, 0, err
	}

	for _, summary := range summaries {
		g := set[summary.ID]
		if g == nil {
			// Its sample letters have just been removed, or have failed again for another cause.
			continue
		}
		g.Count = summary.Count
		largest = append(largest, g)
		if g.Count == 1 {
			continue
		}
		// Letters are not always stored in the order in which they failed, so the samples may miss the
		// newest failure. A letter is always touched after it fails, so this search finds any newer one.
		later := c.filter(bson.M{"group": g.ID, "touched": bson.M{"$gte": g.Newest}})
		if err := svc.letters.Each(ctx, later, groupFields.find(), set.add); err != nil {
			return nil, 0, err
		}
	}
	return largest, total, nil
}

// summarize returns every group of the chosen letters, the largest first.
func (svc *Service) summarize(ctx context.Context, c choice) ([]groupSummary, error) {
	// MongoDB compares documents field by field, so the greatest of these is the one touched last.
	touch := bson.D{{Key: "touched", Value: "$touched"}, {Key: "order", Value: "$order"}}
	pipeline := mongo.Pipeline{
		mongodb.Doc("$match", c.filter()),
		mongodb.Doc("$group", bson.D{
			{Key: "_id", Value: "$group"},
			{Key: "count", Value: mongodb.Doc("$sum", 1)},
			{Key: "oldest", Value: mongodb.Doc("$min", "$order")},
			{Key: "last_touched", Value: mongodb.Doc("$max", touch)},
		}),
	}
	var summaries []groupSummary
	err := svc.summaries.Aggregate(ctx, pipeline, func(summary groupSummary) { summaries = append(summaries, summary) })
	slices.SortFunc(summaries, func(x, y groupSummary) int { return cmp.Or(y.Count-x.Count, cmp.Compare(x.ID, y.ID)) })
	return summaries, err
}
