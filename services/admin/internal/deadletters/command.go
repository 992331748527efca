package deadletters

import (
	"context"
	"slices"
	"time"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/pkg/event"
)

// command calls act with one page of the chosen letters, and writes an audit entry. Letters that an
// earlier copy of the request has changed are counted as done, and not passed to act.
func (svc *Service) command(ctx context.Context, r *event.Request, c choice, fields projection, args any, act func([]*letter, *dlq.Counts) ([]*letter, error)) (event.Reply, error) {
	page, more, err := svc.page(ctx, c, r, commandPage, fields)
	if err != nil {
		return event.Reply{}, err
	}
	letters := slices.DeleteFunc(slices.Clone(page), func(l *letter) bool { return slices.Contains(l.Commands, commandName(r)) })
	counts := dlq.Counts{Done: len(page) - len(letters)}
	done, err := act(letters, &counts)
	counts.Done += len(done)

	operation := node.Operation{Request: r, Err: err}
	operation.Args, _ = operator.Encode(args) // Both hold only strings, numbers and flags.
	operation.Result, _ = operator.Encode(struct {
		dlq.Counts
		Letters []string `json:"letters"`
	}{counts, idsOf(done)})
	svc.node.Operated(ctx, operation)
	if err != nil {
		return event.Reply{}, err
	}
	reply, err := operator.Records(counts)
	if more {
		reply.Cursor = page[len(page)-1].Order
	}
	return reply, err
}

func idsOf(letters []*letter) []string {
	ids := make([]string, len(letters))
	for at, l := range letters {
		ids[at] = l.ID
	}
	return ids
}

// mark adds an operator's act to the letters' history, and sets their state. A letter that has failed
// again since it was read keeps its state. That can happen to a replayed one, which is sent before it is
// marked.
func (svc *Service) mark(ctx context.Context, r *event.Request, letters []*letter, state dlq.State, what string) error {
	type version struct {
		revision int64
		failures int
	}
	alike := map[version][]*letter{}
	for _, l := range letters {
		v := version{l.Standing.Revision, l.Standing.FailureCount}
		alike[v] = append(alike[v], l)
	}
	for v, letters := range alike {
		these := and(among("_id", idsOf(letters)), "commands", bson.M{"$ne": commandName(r)})
		now := time.Now()
		done, err := operator.Encode(act{now.UTC(), what, operatorOf(r), v.failures})
		if err != nil {
			return err
		}
		record := bson.M{"acts": done, "commands": commandName(r)}
		standing := bson.M{"state": state, "touched": now}
		if state == dlq.Discarded {
			standing["revision"] = v.revision + 1
		}
		matched, err := svc.letters.Write(ctx, updateAll(and(these, "revision", v.revision), standing, record))
		if err == nil && matched < len(letters) && state == dlq.Replayed {
			_, err = svc.letters.Write(ctx, updateAll(these, bson.M{"touched": now}, record))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func updateAll(filter bson.D, set, push bson.M) mongo.WriteModel {
	return mongo.NewUpdateManyModel().SetFilter(filter).SetUpdate(bson.M{"$set": set, "$push": push})
}
