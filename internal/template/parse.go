package template

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

// maxIndexBytes is InnoDB's limit. It holds on rec too, so that a template can change store.
const maxIndexBytes = 3072

var (
	validName     = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)
	reservedNames = []string{"logger", "users", "sessions", "audit"}
)

type templateFile struct {
	Name       string           `toml:"name"`
	Store      Store            `toml:"store"`
	Table      string           `toml:"table"`
	SoftDelete bool             `toml:"soft_delete"`
	Changes    bool             `toml:"changes"`
	Audit      bool             `toml:"audit"`
	Managed    bool             `toml:"managed"`
	Fields     *tomlfile.Node   `toml:"fields"`
	Indexes    []*tomlfile.Node `toml:"indexes"`
	Procedures *tomlfile.Node   `toml:"procedures"`

	Access       *tomlfile.Node `toml:"access"`
	TenantScoped bool           `toml:"tenant_scoped"`
	TenantField  string         `toml:"tenant_field"`

	Warehouse *tomlfile.Node   `toml:"warehouse"`
	Rollups   []*tomlfile.Node `toml:"rollups"`

	PrimaryKey    []string `toml:"primary_key"`
	VersionColumn string   `toml:"version_column"`
	AtLeastOnce   bool     `toml:"at_least_once"`
	Transactional bool     `toml:"transactional"`
	ReadOnly      bool     `toml:"read_only"`
}

// parse reads one template. owners maps each name and table already taken to its file.
func parse(file string, text []byte, wbid string, owners map[string]string) (*Template, error) {
	root, err := tomlfile.Parse(file, text)
	if err != nil {
		return nil, err
	}
	spec := templateFile{Managed: true, Transactional: true}
	if err := tomlfile.Bind(root, &spec); err != nil {
		return nil, err
	}
	t := &Template{Name: spec.Name, Store: spec.Store, Table: cmp.Or(spec.Table, wbid+spec.Name), Managed: spec.Managed, Adopted: !spec.Managed}
	t.Changes = spec.Changes
	t.Audited = spec.Audit
	if t.Adopted {
		t.Table = cmp.Or(spec.Table, spec.Name)
	}
	if err := checkHead(root, &spec, t, wbid); err != nil {
		return nil, err
	}
	if err := t.claim(at(root, "name"), spec.Fields != nil, owners); err != nil {
		return nil, err
	}
	if t.Adopted {
		err = cmp.Or(t.parseAdopted(root, &spec), t.checkTracking(root))
	} else {
		err = t.parseManaged(&spec)
	}
	if err == nil {
		err = cmp.Or(t.parseTenancy(root, &spec), t.parseAccess(spec.Access))
	}
	if err == nil {
		err = t.parseJobs(&spec, wbid, owners)
	}
	return t, errors.Join(err, t.parseProcedures(spec.Procedures))
}

func (t *Template) parseManaged(spec *templateFile) error {
	t.Key = t.add(&Field{Name: "id", Type: String, MaxLength: event.MaxIDBytes, Indexed: true, ReadOnly: true, Required: true}, nil)
	if t.Store == Rec {
		t.Key.Column = "_id"
	}
	t.Version = t.add(&Field{Name: "version", Type: Integer, ReadOnly: true, Required: true}, nil)
	if spec.TenantScoped {
		t.addTenant()
	}
	faults := t.parseFields(spec.Fields, nil)
	t.Created = t.add(&Field{Name: "created", Type: DateTime, ReadOnly: true, Required: true}, nil)
	t.Updated = t.add(&Field{Name: "updated", Type: DateTime, ReadOnly: true, Required: true}, nil)
	if spec.SoftDelete {
		t.Deleted = t.add(&Field{Name: "deleted", Type: DateTime, ReadOnly: true}, nil)
	}
	if len(faults) == 0 {
		for _, node := range spec.Indexes {
			faults = append(faults, t.parseIndex(node))
		}
	}
	return errors.Join(faults...)
}

// claim reserves the template's name and table in owners. The names of managed tables must differ in
// more than letter case, which some servers ignore. The names of adopted tables are compared exactly.
func (t *Template) claim(node *tomlfile.Node, hasTable bool, owners map[string]string) error {
	name := "the name " + t.Name
	table := "the " + string(t.Store) + " table " + t.Table
	claims := [][2]string{{name, strings.ToLower(name)}}
	if t.Managed {
		claims = append(claims, [2]string{table, strings.ToLower(table)})
	}
	if hasTable {
		claims = append(claims, [2]string{table, "exactly " + table})
	}
	for _, claim := range claims {
		if owner, taken := owners[claim[1]]; taken {
			return node.Errorf("%s is already taken by %s", claim[0], owner)
		}
		owners[claim[1]] = node.File
	}
	return nil
}

// at returns the node whose line an error about a key should name: the key's, or the table's if the key is absent.
func at(table *tomlfile.Node, key string) *tomlfile.Node { return cmp.Or(table.Child(key), table) }

func checkHead(root *tomlfile.Node, spec *templateFile, t *Template, wbid string) error {
	table := strings.ToLower(t.Table)
	switch {
	case root.Child("name") == nil:
		return root.Errorf(`a template needs a name, like name = "Orders", above its first [table]`)
	case !validName.MatchString(t.Name):
		return at(root, "name").Errorf("name must be 1 to 64 ASCII letters, digits, _ or -, not %q", clip.Short(t.Name))
	case Reserved(t.Name):
		return at(root, "name").Errorf("the name %s is reserved for a built-in template", t.Name)
	case t.Store != Rel && t.Store != Rec:
		return at(root, "store").Errorf(`store must be "rel" (MariaDB) or "rec" (MongoDB), not %q`, clip.Short(string(t.Store)))
	case t.Managed && !validName.MatchString(t.Table):
		return at(root, "table").Errorf("the table name %q must be 1 to 64 ASCII letters, digits, _ or -; set a shorter or plainer one with table", t.Table)
	case OwnTable(table) || t.Managed && (strings.HasPrefix(table, "_") || table == strings.ToLower(wbid+"Logs")):
		return at(root, "table").Errorf("the table name %s is reserved for BEDS's own use; set another with table", t.Table)
	case t.Adopted && spec.Fields == nil && spec.Procedures != nil:
	case spec.Fields == nil || spec.Fields.Kind != tomlfile.Table || len(spec.Fields.Children) == 0:
		return at(root, "fields").Errorf("a template needs a [fields] table with at least one field")
	}
	for _, key := range adoptedKeys {
		if node := root.Child(key); node != nil && t.Managed {
			return node.Errorf("%s is for a table that BEDS does not manage; it needs managed = false", key)
		}
	}
	return nil
}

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
