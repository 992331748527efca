package logsearch

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// MaxGenerations limits how far a lineage is followed up and down, since each generation costs a fetch.
const MaxGenerations = 100

// Lineage is a tree of events linked by parent_id. The root's own event may not be stored.
type Lineage struct {
	Root     string
	Records  map[string]json.RawMessage
	Children map[string][]string // oldest first
	// Cut is true if a limit was reached, so that the tree is incomplete.
	Cut bool
}

// Trace follows parent_id up from an id, and returns at most limit events that descend from the top.
func Trace(ctx context.Context, fetch operator.Op, id string, limit int) (*Lineage, error) {
	tree := &Lineage{Root: id, Records: map[string]json.RawMessage{}, Children: map[string][]string{}}
	if err := tree.climb(ctx, fetch); err != nil {
		return nil, err
	}
	return tree, tree.descend(ctx, fetch, limit)
}

// climb goes up until an event has no parent, is not stored, or was met before.
func (tree *Lineage) climb(ctx context.Context, fetch operator.Op) error {
	for met := []string{tree.Root}; len(tree.Root) <= event.MaxIDBytes; met = append(met, tree.Root) {
		reply, err := fetch(ctx, &event.Request{Op: event.OpFetch, Template: template.Logger.Name, Key: rawjson.AppendString(nil, tree.Root)})
		if errors.Is(err, event.CodeNotFound) {
			break
		} else if err != nil {
			return err
		}
		parent := TextOf(reply.Records[0], "parent_id")
		if top := parent == "" || slices.Contains(met, parent); top || len(met) == MaxGenerations {
			tree.Records[tree.Root] = reply.Records[0]
			tree.Cut = !top
			break
		}
		tree.Root = parent
	}
	return nil
}

// descend fetches a generation at a time.
func (tree *Lineage) descend(ctx context.Context, fetch operator.Op, limit int) error {
	parents := []string{tree.Root}
	for generation := 0; len(parents) > 0; generation++ {
		var next []string
		for some := range slices.Chunk(parents, event.MaxLimit) {
			request, err := Query(event.Filter{"parent_id": event.Filter{"in": some}}, event.MaxLimit, "created")
			if err != nil {
				return err
			}
			for more := true; more; more = request.Cursor != "" {
				page, err := fetch(ctx, &request)
				if err != nil {
					return err
				}
				for _, record := range page.Records {
					id, parent := TextOf(record, "event_id"), TextOf(record, "parent_id")
					if id == tree.Root {
						continue
					}
					if len(tree.Records) == limit || generation == MaxGenerations {
						tree.Cut = true
						return nil
					}
					tree.Records[id] = record
					tree.Children[parent] = append(tree.Children[parent], id)
					next = append(next, id)
				}
				request.Cursor = page.Cursor
			}
		}
		parents = next
	}
	return nil
}
