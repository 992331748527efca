package trail

import (
	"context"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/store/mongodb"
)

// BuildIndexes builds the indexes for searches by actor, by tenant and for commands, if the collection
// lacks them. Entries are stored meanwhile.
func (t Trail) BuildIndexes(ctx context.Context, log zerolog.Logger) {
	// A command is an entry without a sequence.
	commands := mongodb.NewIndex("commands_time", "sequence", "time", "_id")
	commands.Partial = mongodb.Doc("sequence", nil)

	entries := mongodb.NewCollection[struct{}](t.Store.Database(), t.Entries.Table)
	entries.BuildIndexes(ctx, t.Store.Probe, log,
		mongodb.NewPartialIndex("actor_time", "actor.id", "time", "_id"),
		mongodb.NewPartialIndex("tenant_time", "tenant", "time", "_id"),
		commands,
	)
}
