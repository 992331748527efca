package trail

import (
	"context"
	"strings"

	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// List answers audit.list, and a fetch of Audit.
func (t Trail) List(ctx context.Context, r *event.Request) (event.Reply, error) {
	if r.Template != "" && !strings.EqualFold(r.Template, t.Entries.Name) {
		return event.Reply{}, event.Errorf(event.CodeInvalid, "template", `%s takes no template; ask for one with "where": {"template": …}`, r.Op)
	}
	fetch := *r
	fetch.Op = event.OpFetch
	q, cause := t.Entries.NewQuery(&fetch)
	if cause != nil {
		return event.Reply{}, cause
	}
	if err := t.expandTemplatePatterns(ctx, q); err != nil {
		return event.Reply{}, err
	}
	return store.Fetch(ctx, t.Store, q)
}

// expandTemplatePatterns replaces each pattern for a template's name with the stored names that match
// it. `beds audit` asks for a name in any letter case, and an index gives entries in the order of
// their times only for an exact name.
func (t Trail) expandTemplatePatterns(ctx context.Context, q *template.Query) error {
	field := t.Entries.Field("template")
	// Page shares its conditions with Where, so both change.
	patterns := findPatterns(q.Where, field)
	if len(patterns) == 0 {
		return nil
	}
	db := t.Store.Database()
	features, err := db.Features(ctx)
	if err != nil || features.FerretDB {
		// FerretDB reads every entry either way.
		return db.Classify(ctx, err)
	}
	names, err := t.templateNames(ctx)
	if err != nil {
		return err
	}
	entry := t.Entries.NewRecord()
	for _, pattern := range patterns {
		var matches []template.Value
		for _, name := range names {
			entry[field.Index] = name
			if pattern.Matches(entry) {
				matches = append(matches, name)
			}
		}
		if len(matches) == 0 {
			// An Or without parts matches nothing.
			*pattern = template.Filter{Op: template.Or}
		} else {
			*pattern = template.Filter{Op: template.In, Field: field, Values: matches}
		}
	}
	return nil
}

// findPatterns returns a filter's like and ilike conditions on a field, at any depth.
func findPatterns(f *template.Filter, field *template.Field) []*template.Filter {
	if f == nil {
		return nil
	}
	if f.Op == template.Like && f.Field == field {
		return []*template.Filter{f}
	}
	var patterns []*template.Filter
	for _, part := range f.Parts {
		patterns = append(patterns, findPatterns(part, field)...)
	}
	return patterns
}

// templateNames lists the templates that have entries. MongoDB reads one index key for each.
func (t Trail) templateNames(ctx context.Context) ([]template.Value, error) {
	type group struct {
		// Name is empty for the commands that have no template.
		Name string `bson:"_id"`
	}
	distinct := mongo.Pipeline{mongodb.Doc("$group", mongodb.Doc(mongodb.IDField, "$template"))}
	var names []template.Value
	err := mongodb.NewCollection[group](t.Store.Database(), t.Entries.Table).Aggregate(ctx, distinct, func(g group) {
		if g.Name != "" {
			names = append(names, template.TextValue(g.Name))
		}
	})
	return names, err
}
