package store

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Action is a kind of change to a table.
type Action int

// The actions.
const (
	CreateTable Action = iota
	AddField
	WidenField
	// RetypeField is for a field that has no values, and ConvertField for one that has.
	RetypeField
	ConvertField
	DropField
	// PurgeDeleted removes soft-deleted records, and then the field that marked them.
	PurgeDeleted
	AddIndex
	DropIndex
	// RebuildIndexes gives a table the indexes that a new one would have.
	RebuildIndexes
	// RemoveHazard always has an Obstacle: it is for the table's owner to do.
	RemoveHazard
)

// Alteration is one change that a table needs to match its template.
type Alteration struct {
	event.SchemaChange
	Action Action
	Field  *template.Field // nil for a drop
	Stored StoredField     // of a DropIndex, the index's name
	Index  template.Index
	// Settle is the wait of a ConvertField.
	Settle time.Duration
}

// softDeleteField is the stored name of Template.Deleted.
const softDeleteField = "deleted"

// Settle is how long a conversion waits after it has closed a template, so that every node has
// noticed. Nodes look at their tables more often than that.
const Settle = 12 * time.Second

type planner struct {
	migrator Migrator
	template *template.Template
	// blockersOnly skips counting values where the count would only go into a description.
	blockersOnly bool
	changes      []Alteration
}

// Plan lists the changes that a managed template's table needs, in the order to make them.
func Plan(ctx context.Context, m Migrator, t *template.Template) ([]Alteration, error) {
	p := planner{migrator: m, template: t}
	err := p.plan(ctx)
	return p.changes, err
}

// Disagreement says why a managed template cannot be served from its table, or returns "".
// A missing table is no disagreement, since a node creates it when it starts.
func Disagreement(ctx context.Context, m Migrator, t *template.Template) (string, error) {
	p := planner{migrator: m, template: t, blockersOnly: true}
	if err := p.plan(ctx); err != nil {
		return "", err
	}
	var needs []string
	for _, change := range p.changes {
		if change.Blocks && change.Action != CreateTable {
			needs = append(needs, change.Change)
		}
	}
	if len(needs) == 0 {
		return "", nil
	}
	return fmt.Sprintf("the template %s disagrees with %s, which needs these changes: %s; see `beds schema plan`", t.Name, t.Table, strings.Join(needs, "; ")), nil
}

// add appends a change. blocks means that the template cannot be served until it is made, and lossy
// that making it may lose data.
func (p *planner) add(a Alteration, blocks, lossy bool, format string, args ...any) {
	a.Settle = Settle
	a.Template = p.template.Name
	a.Blocks = blocks
	a.Lossy = lossy
	a.Change = fmt.Sprintf(format, args...)
	p.changes = append(p.changes, a)
}

func (p *planner) plan(ctx context.Context) error {
	t := p.template
	hazard, err := p.migrator.Hazard(ctx, t)
	if err != nil {
		return err
	}
	if hazard != nil {
		removal := Alteration{Action: RemoveHazard}
		removal.Obstacle = hazard.Reason
		p.add(removal, true, false, "%s", hazard.Change)
	}
	shape, err := p.migrator.Inspect(ctx, t)
	if err != nil {
		return err
	}
	if shape == nil {
		p.add(Alteration{Action: CreateTable}, true, false, "create %s", t.Table)
		return nil
	}
	if stored := shape.Fields[t.Key.Index]; stored.Type != "" && (stored.Type == tenantKeyType) != t.Key.HoldsTenant() {
		return p.switchTenancy(ctx, shape)
	}
	return p.alter(ctx, shape)
}

// switchTenancy plans turning tenant_scoped on or off. It reports an obstacle if the table has records:
// their keys would stay as they are, so either every tenant would see them or none would.
func (p *planner) switchTenancy(ctx context.Context, shape *Shape) error {
	t := p.template
	setting := "off"
	if t.Key.HoldsTenant() {
		setting = "on"
	}
	// Count by the time of creation where there is one, because a tombstone also has a key.
	count, err := p.migrator.CountValues(ctx, t, shape.Fields[cmp.Or(t.Created, t.Key).Index].Name)
	if err != nil {
		return err
	}
	key := Alteration{Action: RetypeField, Field: t.Key, Stored: shape.Fields[t.Key.Index]}
	if count > 0 {
		key.Obstacle = "their keys cannot change; put the setting back, and move them to a new template with export and import"
		if t.Rollup != nil {
			key.Obstacle = "its summaries would be misread; give the rollup a new table"
		}
		p.add(key, true, true, "turn tenant_scoped %s over %d stored records", setting, count)
		return nil
	}
	shape.Fields[t.Key.Index] = StoredField{Type: TypeName(t.Key)}
	if !p.blockersOnly {
		err = p.alter(ctx, shape)
	}
	// The key changes last, because that lets nodes serve the template again. Every change is marked
	// lossy, so that none is made without the others while a node with the old template may be writing.
	p.add(key, true, true, "turn tenant_scoped %s", setting)
	for at := range p.changes {
		p.changes[at].Blocks = true
		p.changes[at].Lossy = true
	}
	return err
}

func (p *planner) alter(ctx context.Context, shape *Shape) error {
	t := p.template
	// Drops come first: MariaDB will not drop a column from under a unique index, nor widen one past its index's size.
	for _, name := range shape.Indexes {
		unique := strings.HasPrefix(name, uniquePrefix)
		declared := slices.ContainsFunc(t.Indexes, func(index template.Index) bool { return IndexName(index) == name })
		if !declared && (unique || strings.HasPrefix(name, plainPrefix)) {
			// This never blocks serving. A leftover unique index refuses writes that the template allows,
			// but loses no data.
			p.add(Alteration{Action: DropIndex, Stored: StoredField{Name: name}}, false, unique, "drop the index %s", name)
		}
	}
	for _, name := range shape.Leftovers {
		if err := p.leftover(ctx, name); err != nil {
			return err
		}
	}
	for at, f := range t.Fields {
		if err := p.field(ctx, f, shape.Fields[at]); err != nil {
			return err
		}
	}
	for _, index := range t.Indexes {
		if !slices.Contains(shape.Indexes, IndexName(index)) {
			kind := "an index"
			if index.Unique {
				kind = "a unique index"
			}
			p.add(Alteration{Action: AddIndex, Index: index}, index.Unique, false, "add %s on %s", kind, index)
		}
	}
	if shape.OutdatedIndexes {
		p.add(Alteration{Action: RebuildIndexes}, false, false, "rebuild the indexes, so that pages pass over deleted records")
	}
	return nil
}

func (p *planner) leftover(ctx context.Context, name string) error {
	if p.blockersOnly && name != softDeleteField {
		return nil
	}
	count, err := p.migrator.CountValues(ctx, p.template, name)
	a := Alteration{Action: DropField, Stored: StoredField{Name: name}}
	if name == softDeleteField {
		// Without soft_delete, those records would come back to life.
		a.Action = PurgeDeleted
		p.add(a, count > 0, true, "remove the %d soft-deleted records for good", count)
	} else {
		// Lossy even when empty: a node with the old template may be writing to it.
		p.add(a, false, true, "drop %s, which has %d values", name, count)
	}
	return err
}

func (p *planner) field(ctx context.Context, f *template.Field, stored StoredField) error {
	a := Alteration{Field: f, Stored: stored}
	wanted := TypeName(f)
	switch {
	case stored.Type == "":
		a.Action = AddField
		p.add(a, stored.Unfit, false, "add %s (%s), null in existing records", f.Path, wanted)
	case stored.Type == wanted && stored.Becoming == "":
		if stored.Unfit {
			a.Action = WidenField
			p.add(a, true, false, "make room in %s for its max_length and indexes", f.Path)
		}
	case p.blockersOnly:
		a.Action = ConvertField
		p.add(a, true, true, "change %s from %s to %s", f.Path, stored.Type, cmp.Or(stored.Becoming, wanted))
	default:
		count, err := p.migrator.CountValues(ctx, p.template, stored.Name)
		a.Action = RetypeField
		if count > 0 || stored.Becoming != "" {
			a.Action = ConvertField
			a.Obstacle = p.obstacle(f, stored)
		}
		p.add(a, true, a.Action == ConvertField, "change %s from %s to %s, with its %d values", f.Path, stored.Type, wanted, count)
		return err
	}
	return nil
}

// obstacle says why a field's values cannot be converted, or returns "". Only conversions that give the
// same result on both stores are allowed.
func (p *planner) obstacle(f *template.Field, stored StoredField) string {
	_, fromExact := ScaleOf(stored.Type)
	_, toExact := ScaleOf(TypeName(f))
	unique := slices.ContainsFunc(p.template.Indexes, func(index template.Index) bool {
		return index.Unique && slices.ContainsFunc(index.Sorts, func(s template.Sort) bool { return s.Field == f })
	})
	switch {
	case stored.Becoming != "" && stored.Becoming != TypeName(f):
		return "its conversion to " + stored.Becoming + " was interrupted; finish that first"
	case unique:
		return "it is in a unique index; remove the index first"
	case fromExact && (toExact || f.Type == template.Float), stored.Type == string(template.Date) && f.Type == template.DateTime:
		return ""
	}
	return "its values cannot be converted; give the field a new column, and copy them with export and import"
}
