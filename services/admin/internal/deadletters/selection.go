package deadletters

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/pkg/event"
)

// choice is a checked selection.
type choice struct {
	// named are the letters that were chosen by their own ids.
	named []string
	// conditions must all hold.
	conditions bson.A
	// states are those that a letter may be in.
	states []string
	// command, if set, also takes the letters that this command has changed, whatever their state.
	command string
}

// choose checks a selection. If it is for a command, it must have a condition or say "all". A command's
// choice also includes the letters that the command has already changed, so that a repeat gives the same
// counts.
func choose(s dlq.Selection, command *event.Request) (c choice, cause *event.Error) {
	var groups []string
	for _, id := range s.Letters {
		switch hex := strings.Trim(id, "0123456789abcdef") == ""; {
		case hex && len(id) == letterIDLength:
			c.named = append(c.named, id)
		case hex && len(id) == groupIDLength:
			groups = append(groups, id)
		default:
			return c, operator.Invalid("letters", "%q is the id of neither a letter (%d hex digits) nor a group (%d)", clip.Short(id), letterIDLength, groupIDLength)
		}
	}
	narrowed := len(s.Letters) > 0 || s.Template != "" || s.Key != "" || s.Code != ""
	switch {
	case len(s.Letters) > event.MaxLimit:
		return c, event.Errorf(event.CodeTooLarge, "args.letters", "at most %d ids can be given", event.MaxLimit)
	case len(groups) > 0 && len(c.named) > 0:
		return c, operator.Invalid("letters", "give the ids of letters or of groups, not both")
	case !slices.Contains([]dlq.State{"", dlq.Dead, dlq.Replayed, dlq.Discarded, dlq.Any}, s.State):
		return c, operator.Invalid("state", "state must be dead, replayed, discarded or any")
	case command != nil && !narrowed && !s.All:
		return c, operator.Invalid("all", "%s needs ids, a template, a key or a code; or all, to take every letter", command.Op)
	case len(groups) > 0:
		c.conditions = append(c.conditions, among("group", groups))
	case len(c.named) > 0:
		c.conditions = append(c.conditions, among("_id", c.named))
		s.State = cmp.Or(s.State, dlq.Any)
	}
	for field, value := range map[string]string{"folded": strings.ToLower(s.Template), "key": s.Key, "code": string(s.Code)} {
		if value != "" {
			c.conditions = append(c.conditions, bson.M{field: value})
		}
	}
	if s.State == dlq.Any {
		// Naming every state lets MongoDB use the same indexes as for one.
		c.states = []string{string(dlq.Dead), string(dlq.Replayed), string(dlq.Discarded)}
		return c, nil
	}
	c.states = []string{string(cmp.Or(s.State, dlq.Dead))}
	if command != nil {
		c.command = commandName(command)
	}
	return c, nil
}

func commandName(r *event.Request) string { return digest(16, string(r.Op), operatorOf(r), r.ID) }

func operatorOf(r *event.Request) string {
	if r.Actor == nil {
		return ""
	}
	return clip.Short(r.Actor.ID)
}

// filter matches the chosen letters by their state, and by more conditions.
func (c choice) filter(more ...any) bson.D {
	return mongodb.Doc("$and", slices.Concat(c.conditions, bson.A{among("state", c.states)}, more))
}

// changedFilter matches the chosen letters that the command has changed already.
func (c choice) changedFilter(more ...any) bson.D {
	return mongodb.Doc("$and", slices.Concat(c.conditions, bson.A{bson.M{"commands": c.command}}, more))
}

// page returns the chosen letters that follow the request's cursor, oldest first, and whether more do.
func (svc *Service) page(ctx context.Context, c choice, r *event.Request, usualLimit int, fields projection) (letters []*letter, more bool, err error) {
	limit := cmp.Or(r.Limit, usualLimit)
	if limit > event.MaxLimit {
		return nil, false, event.Errorf(event.CodeTooLarge, "limit", "limit is at most %d", event.MaxLimit)
	}
	if err := svc.checkNamed(ctx, c, r); err != nil {
		return nil, false, err
	}
	afterCursor := bson.M{"order": bson.M{"$gt": r.Cursor}}
	filters := []bson.D{c.filter(afterCursor)}
	if c.command != "" {
		// This is a second search because no single index returns both sets in order. It runs last, so
		// that it finds any letter that a concurrent copy of the command moved out of the first set.
		filters = append(filters, c.changedFilter(afterCursor))
	}
	found := map[string]*letter{}
	for _, filter := range filters {
		how := fields.find().SetSort(bson.M{"order": 1}).SetLimit(int64(limit + 1))
		if err := svc.letters.Each(ctx, filter, how, func(l letter) { found[l.ID] = &l }); err != nil {
			return nil, false, err
		}
	}
	letters = slices.SortedFunc(maps.Values(found), func(x, y *letter) int { return cmp.Compare(x.Order, y.Order) })
	return letters[:min(len(letters), limit)], len(letters) > limit, nil
}

func (svc *Service) checkNamed(ctx context.Context, c choice, r *event.Request) error {
	if r.Cursor != "" {
		return nil
	}
	found, err := svc.byID(ctx, c.named, stateFields)
	for _, id := range c.named {
		if err == nil && found[id] == nil {
			return noLetter(id)
		}
	}
	return err
}

func noLetter(id string) *event.Error {
	return event.Errorf(event.CodeNotFound, "", "there is no dead letter %q", clip.Short(id))
}

func (svc *Service) byID(ctx context.Context, ids []string, fields projection) (map[string]*letter, error) {
	letters := map[string]*letter{}
	if len(ids) == 0 {
		return letters, nil
	}
	err := svc.letters.Each(ctx, among("_id", ids), fields.find(), func(l letter) { letters[l.ID] = &l })
	return letters, err
}

func among(field string, values []string) bson.D {
	if values = slices.Compact(slices.Sorted(slices.Values(values))); len(values) == 1 {
		return bson.D{{Key: field, Value: values[0]}}
	}
	return bson.D{{Key: field, Value: bson.M{"$in": values}}}
}

func and(filter bson.D, field string, value any) bson.D {
	return append(slices.Clip(filter), bson.E{Key: field, Value: value})
}
