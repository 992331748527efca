package template

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/beds-go/beds/internal/base/duration"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// Warehouse is a template's [warehouse]: which records leave live storage, and when.
type Warehouse struct {
	AgeField  string
	OlderThan time.Duration
	// ColdAfter is the age at which cool records move on. 0 is never.
	ColdAfter time.Duration
	To        event.Tier
	Where     json.RawMessage
	Schedule  *Schedule
}

func (t *Template) parseWarehouse(node *tomlfile.Node) (err error) {
	if node == nil {
		return nil
	}
	var spec struct {
		AgeField  string            `toml:"age_field"`
		OlderThan duration.Duration `toml:"older_than"`
		ColdAfter duration.Duration `toml:"cold_after"`
		To        event.Tier        `toml:"to"`
		Where     *tomlfile.Node    `toml:"where"`
		Schedule  *tomlfile.Node    `toml:"schedule"`
	}
	if err := tomlfile.Bind(node, &spec); err != nil {
		return err
	}
	w := &Warehouse{AgeField: spec.AgeField, OlderThan: spec.OlderThan.Std(), ColdAfter: spec.ColdAfter.Std(), To: cmp.Or(spec.To, event.TierCool)}
	_, badAge := t.Before(w.AgeField, time.Time{})
	switch why := t.WhyImmovable(); {
	case why != nil:
		return node.Errorf("%s", why.Message)
	case badAge != nil:
		return at(node, "age_field").Errorf("%s", badAge.Message)
	case node.Child("older_than") == nil || w.OlderThan < 0:
		return at(node, "older_than").Errorf(`warehouse needs the age at which a record is moved, like older_than = "90d"`)
	case w.To != event.TierCool && w.To != event.TierCold:
		return at(node, "to").Errorf(`to is "cool" or "cold"`)
	case node.Child("cold_after") != nil && (w.To == event.TierCold || w.ColdAfter <= w.OlderThan):
		return at(node, "cold_after").Errorf("cold_after is the age at which cool records move on, so it must be more than older_than, with to = \"cool\"")
	}
	if w.Where, _, err = t.parseDeclaredWhere(spec.Where); err != nil {
		return err
	}
	w.Schedule, err = parseSchedule(spec.Schedule)
	t.Warehouse = w
	return err
}

// parseDeclaredWhere reads a filter that is written in TOML, where null is spelled is = "null".
func (t *Template) parseDeclaredWhere(node *tomlfile.Node) (json.RawMessage, *Filter, error) {
	if node == nil {
		return nil, nil, nil
	}
	raw, err := rawjson.Check(appendNode(nil, withNulls(node)))
	if err != nil {
		return nil, nil, node.Errorf("the numbers in where must be finite")
	}
	filter, cause := t.parseWhere(raw)
	if cause != nil {
		return nil, nil, node.Errorf("%s", cause.Message)
	}
	return raw, filter, nil
}

func withNulls(node *tomlfile.Node) *tomlfile.Node {
	copied := *node
	if node.Key == "is" && node.Text == "null" {
		copied.Kind = tomlfile.Bool // appendNode writes its text bare.
	}
	copied.Children = nil
	for _, child := range node.Children {
		copied.Children = append(copied.Children, withNulls(child))
	}
	return &copied
}

// WhyImmovable says why the template's records cannot change tier, or returns nil.
func (t *Template) WhyImmovable() *event.Error {
	switch {
	case t == Logger:
		return invalid("template", "Logger is not warehoused: admin.log_retention bounds it")
	case t.Store == Rel && t.Writable() && !t.Transactional():
		return invalid("template", "%s cannot be warehoused: without transactions, a row cannot be deleted on condition that it is unchanged", t.Name)
	}
	return t.WhyReadOnly()
}

// Before matches the records whose age field, by default created, is before a time.
func (t *Template) Before(ageField string, cutoff time.Time) (*Filter, *event.Error) {
	if ageField == "" && t.Created == nil {
		return nil, invalid("args.age_field", "%s has no created field, so it needs an age_field: a date or datetime that tells a record's age", t.Name)
	}
	f, cause := t.visible(cmp.Or(ageField, "created"))
	if cause != nil {
		return nil, cause
	}
	spelling := cutoff.UTC().Format(time.RFC3339Nano)
	if f.Type == Date {
		spelling = cutoff.UTC().Format(time.DateOnly)
	} else if f.Type != DateTime {
		return nil, invalid("args.age_field", "the age_field must be a date or datetime, and %s is %s", f.Path, f.Type)
	}
	filter, err := comparison(f, Less, rawjson.AppendString(nil, spelling))
	if err != nil {
		return nil, invalid("args.before", "the time to move records from before %v", err)
	}
	return filter, nil
}

// Cooled returns the template as the cool tier keeps it, in a table. The two share their fields,
// and so their records and filters. No index is unique there: a value that a move frees may be
// taken by a record that is moved later.
func (t *Template) Cooled(table string) *Template {
	cool := *t
	cool.Table = table
	cool.Cool = true
	cool.Changes = false
	cool.Audited = false
	cool.Procedures = nil
	cool.Indexes = nil
	for _, index := range t.Indexes {
		plain := func(other Index) bool { return !other.Unique && slices.Equal(other.Sorts, index.Sorts) }
		if !index.Unique || !slices.ContainsFunc(t.Indexes, plain) {
			cool.Indexes = append(cool.Indexes, Index{Sorts: index.Sorts, wasUnique: index.Unique})
		}
	}
	return &cool
}

// AllOf matches what every filter does. Any may be nil.
func AllOf(filters ...*Filter) *Filter { return all(slices.Clone(filters)...) }

// Sweeping returns the filter of a trusted job: a where, within a tenant if one is given, and
// soft-deleted records included.
func (t *Template) Sweeping(tenant string, where json.RawMessage) (*Filter, *event.Error) {
	r := event.Request{Op: event.OpFetch, Tenant: tenant, Where: where}
	if t.Deleted != nil {
		r.Deleted = "include"
	}
	q, cause := t.NewSurvey(&r)
	if cause != nil {
		return nil, cause
	}
	return q.Where, nil
}
