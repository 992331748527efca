package adopt

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
	"go.mongodb.org/mongo-driver/v2/mongo"
	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/beds-go/beds/internal/template"
)

const idField = "_id"

// Rec proposes a template for each collection of a MongoDB database, or for those that only names,
// from up to sample documents of each.
func Rec(ctx context.Context, db *mongo.Database, only []string, sample int) ([]*Draft, error) {
	specifications, err := db.ListCollectionSpecifications(ctx, bson.D{})
	if err != nil {
		return nil, err
	}
	sources := catalogue{}
	for _, specification := range specifications {
		sources[specification.Name] = specification
	}
	names, err := choose(slices.Sorted(maps.Keys(sources)), only, "collection")
	if err != nil {
		return nil, err
	}
	var drafts []*Draft
	for _, name := range names {
		d := &Draft{store: template.Rec, table: name}
		drafts = append(drafts, d)
		switch {
		case template.OwnTable(name):
			d.skipped = "it is BEDS's own"
		case strings.HasPrefix(name, "system."):
			d.skipped = "it is MongoDB's own"
		default:
			documents, err := readSample(ctx, db.Collection(name), sample)
			if err != nil {
				return nil, fmt.Errorf("read %q: %w", name, err)
			}
			d.describeCollection(documents, sources.hasUniqueID(name))
		}
	}
	return drafts, nil
}

// readSample reads both ends of the key's order. That meets the oldest and the newest shapes, and shows
// for certain whether all keys have one type.
func readSample(ctx context.Context, c *mongo.Collection, size int) (*shape, error) {
	documents := &shape{}
	seen := map[string]bool{}
	for _, direction := range []int{1, -1} {
		how := options.Find().SetSort(bson.D{{Key: idField, Value: direction}}).SetLimit(int64((size + 1) / 2))
		cursor, err := c.Find(ctx, bson.D{}, how)
		if err != nil {
			return nil, err
		}
		var found []bson.Raw
		if err := cursor.All(ctx, &found); err != nil {
			return nil, err
		}
		for _, document := range found {
			if !seen[string(document)] {
				seen[string(document)] = true
				documents.add(bson.RawValue{Type: bson.TypeEmbeddedDocument, Value: document}, 0)
			}
		}
	}
	return documents, nil
}

func (d *Draft) describeCollection(documents *shape, uniqueID bool) {
	id := documents.members[idField]
	switch {
	case len(documents.values) == 0:
		d.skipped = "it is empty, so there is nothing to propose from"
		return
	case documents.members["_rev"] != nil && documents.members["_tomb"] != nil:
		d.skipped = "BEDS manages it"
		return
	}
	d.about = fmt.Sprintf("The collection %s, as a sample of its documents shows it.", d.table)
	d.note("A field that the sample lacked is not served, and is kept by writes. A document with another type in a field cannot be fetched until that field is json.")
	keyed := uniqueID && id != nil && !id.nullable && !slices.Contains(id.types, bson.TypeArray)
	if keyed {
		d.note("Read-only: a receipt cannot commit with its change here, so a write could be applied twice. To accept that, add at_least_once = true below.")
		d.head = []entry{{key: "primary_key", value: quoteAll([]string{idField})}}
		id.isKey = true
	} else {
		d.note("No primary_key, and so read-only: _id may be repeated, null or an array here.")
	}
	d.describeObject(documents, "fields")
}

// describeObject adds the section of an object's fields, and then those of the objects in it.
func (d *Draft) describeObject(s *shape, path string) {
	names := slices.DeleteFunc(slices.Clone(s.order), func(name string) bool {
		if !reachable(name) {
			d.note("%q is left out: MongoDB cannot reach a field of that name by its path.", name)
		}
		return !reachable(name)
	})
	if s.crowded {
		d.note("Only the first %d fields are declared.", maxMembers)
	}
	at := len(d.body)
	d.body = append(d.body, section{path: path})
	for position, f := range d.newFields(names) {
		member := s.members[names[position]]
		if member.isObject() {
			f.kind = template.Object
			inner := section{path: path + "." + tomlKey(f.name), entries: []entry{{key: "type", value: quote(string(f.kind))}}}
			if f.name != names[position] {
				inner.entries = append(inner.entries, entry{key: "column", value: quote(names[position])})
			}
			d.body = append(d.body, inner)
			d.describeObject(member, inner.path+".fields")
			continue
		}
		member.describe(f)
		if member.isKey && member.only(bson.TypeObjectID) {
			f.set("server_default", true)
		}
		d.body[at].entries = append(d.body[at].entries, f.entry())
	}
}

func reachable(name string) bool { return name != "" && name[0] != '$' && !strings.Contains(name, ".") }
