package adopt

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/beds-go/beds/internal/template"
)

// longestStem limits a generated name, to leave room for a suffix.
const longestStem = 52

var (
	notInTemplateName = regexp.MustCompile(`[^A-Za-z0-9_-]+`)
	notInFieldName    = regexp.MustCompile(`[^\pL\pM\pN_]+`)
)

// nameDrafts names each draft that has no name yet. It uses the table's name if that is allowed and
// free, and otherwise the closest name that is. taken holds the names in use, in lower case.
func nameDrafts(drafts []*Draft, taken map[string]bool) {
	free := func(name string) bool { return !taken[strings.ToLower(name)] && !template.Reserved(name) }
	for _, d := range drafts {
		if d.name == "" && d.table != "" && len(d.table) <= 64 && !notInTemplateName.MatchString(d.table) && free(d.table) {
			d.name = d.table
			taken[strings.ToLower(d.table)] = true
		}
	}
	for _, d := range drafts {
		if d.name == "" {
			stem := plainName(cmp.Or(d.table, "Procedures"))
			if template.Reserved(stem) || !free(stem) && d.table != "" {
				stem += "_table"
			}
			d.name = numbered(stem, free)
			taken[strings.ToLower(d.name)] = true
		}
		switch {
		case d.name == d.table || d.table == "":
		case template.Reserved(d.table):
			d.note("Named %s, since the name %s is reserved for a built-in template.", d.name, d.table)
		case notInTemplateName.MatchString(d.table) || len(d.table) > 64:
			d.note("Named %s, since a template's name is at most 64 ASCII letters, digits, _ or -.", d.name)
		default:
			d.note("Named %s, since the name %s, in some letter case, may be another template's.", d.name, d.table)
		}
	}
}

func plainName(name string) string {
	unaccented := strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return r
	}, norm.NFKD.String(name))
	plain := strings.Trim(notInTemplateName.ReplaceAllString(unaccented, "_"), "_")
	return cmp.Or(plain[:min(len(plain), longestStem)], "table")
}

func numbered(stem string, free func(string) bool) string {
	name := stem
	for n := 2; !free(name); n++ {
		name = stem + "_" + strconv.Itoa(n)
	}
	return name
}

// newFields returns a field for each column. A field has its column's name unless a request could
// not use that name.
func (d *Draft) newFields(columns []string) []*field {
	names := slices.Clone(columns)
	fields := make([]*field, len(columns))
	for at, column := range columns {
		fields[at] = &field{name: column}
		if template.UsableFieldName(column) {
			continue
		}
		stem := []rune(strings.Trim(notInFieldName.ReplaceAllString(column, "_"), "_"))
		name := cmp.Or(string(stem[:min(len(stem), longestStem)]), "field")
		if !template.UsableFieldName(name) {
			name += "_"
		}
		names[at] = numbered(name, func(name string) bool { return !slices.Contains(names, name) })
		fields[at].name = names[at]
		fields[at].set("column", column)
		d.note("%q is named %s, since a filter or an order could not tell that name from its own words.", column, names[at])
	}
	return fields
}
