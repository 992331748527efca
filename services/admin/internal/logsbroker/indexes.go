package logsbroker

import (
	"context"
	"slices"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
)

// searchIndexes give the events that have one value of a field in the order of their times.
var searchIndexes = []mongodb.Index{
	mongodb.NewPartialIndex("node_created", "node", "-created", "-_id"),
	mongodb.NewPartialIndex("trace_created", "trace_id", "-created", "-_id"),
	mongodb.NewPartialIndex("parent_created", "parent_id", "-created", "-_id"),
	mongodb.NewPartialIndex("terms_created", "terms", "-created", "-_id"),
}

// StartupIndexes returns the indexes of Logger that admin builds before it stores events. It leaves
// out those that a search index covers, because each index slows every insert.
func StartupIndexes() []template.Index {
	covered := func(declared template.Index) bool {
		field := declared.Sorts[0].Field.Name
		return slices.ContainsFunc(searchIndexes, func(index mongodb.Index) bool { return index.Keys[0].Key == field })
	}
	return slices.DeleteFunc(slices.Clone(template.Logger.Indexes), covered)
}

// BuildIndexes builds the search indexes that the collection lacks. Events are stored meanwhile.
func (k Keeper) BuildIndexes(ctx context.Context, log zerolog.Logger) {
	logs := mongodb.NewCollection[struct{}](k.Store.Database(), k.Logs.Table)
	logs.BuildIndexes(ctx, k.Store.Probe, log, searchIndexes...)
}
