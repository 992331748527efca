package deadletters

import (
	"context"

	"github.com/beds-go/beds/internal/store/mongodb"
)

// searchIndexes are built while admin serves. Every selection names its states, so one index for each
// other condition gives the chosen letters oldest first.
var searchIndexes = []mongodb.Index{
	mongodb.NewIndex("state_order", "state", "order"),
	mongodb.NewIndex("group_order", "group", "state", "order"),
	mongodb.NewIndex("template_order", "folded", "state", "order"),
	mongodb.NewIndex("key_order", "key", "state", "order"),
	mongodb.NewIndex("code_order", "code", "state", "order"),
	// A repeated command finds the letters that it has changed already.
	mongodb.NewPartialIndex("commands_order", "commands", "order"),
	// dlq.find takes a request's latest letter.
	mongodb.NewIndex("requests_touched", "requests", "touched"),
	// Retention finds the old letters that are settled.
	mongodb.NewIndex("state_touched", "state", "touched"),
	// This has all that dlq.groups counts, so that it need not read the letters.
	mongodb.NewIndex("group_summary", "state", "group", "touched", "order"),
}

// createCollections builds the indexes that must exist before the first letter is stored.
func (svc *Service) createCollections(ctx context.Context) error {
	if err := svc.letters.Index(ctx, "order"); err != nil {
		return err
	}
	return svc.pieces.Index(ctx, "letter")
}

// BuildIndexes builds the search indexes that the collection lacks. Letters are served meanwhile.
func (svc *Service) BuildIndexes(ctx context.Context) {
	svc.letters.BuildIndexes(ctx, svc.prober.Probe, svc.node.LocalLog, searchIndexes...)
}
