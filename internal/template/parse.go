package template

import (
	"cmp"
	"errors"
	"regexp"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/tomlfile"
	"github.com/beds-go/beds/pkg/event"
)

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
