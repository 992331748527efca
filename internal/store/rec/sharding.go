package rec

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// Hazard implements [store.Migrator]. The one hazard is a shard key other than _id.
func (s *Store) Hazard(ctx context.Context, t *template.Template) (*store.Hazard, error) {
	hazard, err := shardingHazard(ctx, s.collection(t))
	return hazard, s.db.Classify(ctx, err)
}

// shardingHazard returns nil if a collection's _id is unique. Applied-once rests on that.
func shardingHazard(ctx context.Context, c mongodb.RawCollection) (*store.Hazard, error) {
	fields, err := c.ShardedBy(ctx)
	if err != nil || len(fields) == 0 {
		return nil, err
	}
	return &store.Hazard{
		Change: fmt.Sprintf("shard %s by _id alone, and not by %s", c.Name(), strings.Join(fields, ", ")),
		Reason: "MongoDB keeps _id unique only within a shard, so one id could be stored twice; " +
			`run reshardCollection with the key {_id: "hashed"}, or unshardCollection`,
	}, nil
}

// checkOwnSharding refuses a database in which one of BEDS's own collections has such a shard key.
// A managed template's collection is left to its plan, which closes only that template.
func (s *Store) checkOwnSharding(ctx context.Context) error {
	own := []mongodb.RawCollection{s.receipts, s.db.Raw(fieldsCollection), s.db.Raw(movesCollection)}
	own = append(own, s.db.TypedCollections()...)
	for _, stream := range store.Streams {
		own = append(own, s.outbox(stream))
	}
	for _, t := range s.templates {
		if !t.Managed {
			own = append(own, s.collection(t))
		}
	}
	for _, t := range s.adopted {
		if t.Cool {
			own = append(own, s.collection(t))
		}
	}
	for _, c := range own {
		hazard, err := shardingHazard(ctx, c)
		if err != nil {
			return err
		}
		if hazard != nil {
			return errors.New(hazard.Change + ": " + hazard.Reason)
		}
	}
	return nil
}
