package template

import (
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/tomlfile"
)

// maxIndexBytes is InnoDB's limit. It holds on rec too, so that a template can change store.
const maxIndexBytes = 3072

func (t *Template) parseIndex(node *tomlfile.Node) error {
	var spec struct {
		Fields []string `toml:"fields"`
		Unique bool     `toml:"unique"`
	}
	if err := tomlfile.Bind(node, &spec); err != nil {
		return err
	}
	node = at(node, "fields")
	if len(spec.Fields) == 0 || len(spec.Fields) > maxSorts {
		return node.Errorf("an index takes 1 to %d fields", maxSorts)
	}
	index := Index{Unique: spec.Unique}
	if t.Tenant != nil {
		index.Sorts = []Sort{{Field: t.Tenant}}
	}
	for _, name := range spec.Fields {
		path, descending := strings.CutPrefix(name, "-")
		f := t.byPath[path]
		switch {
		case f == nil:
			return node.Errorf("%s", t.unknownField(path).Message)
		case !f.Type.indexable():
			return node.Errorf("%s cannot be indexed: it is %s", path, f.Type)
		case f == t.Tenant:
			return node.Errorf("tenant leads every index already, so leave it out")
		case slices.ContainsFunc(index.Sorts, func(s Sort) bool { return s.Field == f }):
			return node.Errorf("%s is in the index twice", path)
		case f == t.Key && (spec.Unique || name == spec.Fields[0]):
			return node.Errorf("id is already indexed, and unique")
		}
		for part := f; spec.Unique && part != nil; part = part.Parent {
			if !part.Required || part.ReadOnly {
				return node.Errorf("a unique index takes required fields only, and %s is not one", part.Path)
			}
		}
		f.Indexed = true
		index.Sorts = append(index.Sorts, Sort{Field: f, Descending: descending})
	}
	size := 0
	for _, sort := range t.IndexOrder(index) {
		size += max(4*sort.Field.MaxLength, 9)
	}
	if size > maxIndexBytes {
		return node.Errorf("the index takes %d bytes, at 4 a character; the limit is %d, so lower a max_length", size, maxIndexBytes)
	}
	if slices.ContainsFunc(t.Indexes, func(other Index) bool { return other.Unique == index.Unique && slices.Equal(other.Sorts, index.Sorts) }) {
		return node.Errorf("the index on %s is declared twice", index)
	}
	t.Indexes = append(t.Indexes, index)
	return nil
}

// IndexOrder returns what a store indexes: a plain index ends with the key, as every order does.
func (t *Template) IndexOrder(index Index) []Sort {
	if index.Unique || index.wasUnique {
		return index.Sorts
	}
	return t.TotalOrder(index.Sorts)
}
