// Package adopt writes templates with managed = false for a database that already exists. It only
// reads that database.
package adopt

import (
	"cmp"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
)

// Draft is the template proposed for a table, a view, a collection or the procedures.
type Draft struct {
	store template.Store
	table string // "" for the procedures
	name  string
	about string
	// skipped, if set, is the reason why no template is written.
	skipped string
	notes   []string
	head    []entry
	body    []section
}

// section is a TOML table. One with no entries is left out, unless alone is set.
type section struct {
	path     string
	comments []string
	entries  []entry
	alone    bool
}

type entry struct{ key, value, comment string }

func (d *Draft) note(format string, args ...any) {
	d.notes = append(d.notes, fmt.Sprintf(format, args...))
}

// render returns the template file's text. It depends only on the database, so a second run produces
// the same file.
func (d *Draft) render() string {
	var out strings.Builder
	writeComment(&out, "", d.about)
	for _, note := range d.notes {
		writeComment(&out, "Note: ", note)
	}
	head := []entry{{key: "name", value: quote(d.name)}, {key: "store", value: quote(string(d.store))}, {key: "managed", value: "false"}}
	if d.table != "" {
		head = append(head, entry{key: "table", value: quote(d.table)})
	}
	out.WriteString("\n")
	writeEntries(&out, append(head, d.head...))
	for _, s := range d.body {
		if len(s.entries) == 0 && !s.alone {
			continue
		}
		out.WriteString("\n")
		for _, comment := range s.comments {
			writeComment(&out, "", comment)
		}
		out.WriteString("[" + s.path + "]\n")
		writeEntries(&out, s.entries)
	}
	return out.String()
}

func writeEntries(out *strings.Builder, entries []entry) {
	const widestAligned = 72
	keyWidth, valueWidth := 0, 0
	for _, e := range entries {
		keyWidth = max(keyWidth, utf8.RuneCountInString(tomlKey(e.key)))
		if width := utf8.RuneCountInString(e.value); width <= widestAligned && e.comment != "" {
			valueWidth = max(valueWidth, width)
		}
	}
	for _, e := range entries {
		if e.comment == "" {
			fmt.Fprintf(out, "%-*s = %s\n", keyWidth, tomlKey(e.key), e.value)
		} else {
			fmt.Fprintf(out, "%-*s = %-*s  # %s\n", keyWidth, tomlKey(e.key), valueWidth, e.value, oneLine(e.comment))
		}
	}
}

func writeComment(out *strings.Builder, label, text string) {
	const width = 110
	line := "#"
	for word := range strings.FieldsSeq(label + oneLine(text)) {
		if len(line)+len(word) > width && len(line) > len("#  ") {
			out.WriteString(line + "\n")
			line = "#  "
		}
		line += " " + word
	}
	if text != "" {
		out.WriteString(line + "\n")
	}
}

// oneLine replaces line breaks and other invisible characters, so that text from the database cannot
// break out of a TOML comment.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, strings.ToValidUTF8(text, "\uFFFD"))
}

var bareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func tomlKey(name string) string {
	if bareKey.MatchString(name) {
		return name
	}
	return quote(name)
}

func quote(text string) string {
	return strings.ReplaceAll(string(rawjson.AppendString(nil, text)), "\x7f", `\u007f`)
}

func quoteAll(texts []string) string {
	quoted := make([]string, len(texts))
	for at, text := range texts {
		quoted[at] = quote(text)
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}

// field is a field's declaration while it is being built.
type field struct {
	name     string
	kind     template.Type
	options  []string
	comments []string
}

func (f *field) set(option string, value any) {
	if text, ok := value.(string); ok {
		value = quote(text)
	} else if texts, ok := value.([]string); ok {
		value = quoteAll(texts)
	}
	f.options = append(f.options, fmt.Sprintf("%s = %v", option, value))
}

func (f *field) remark(comment string) { f.comments = append(f.comments, comment) }

func (f *field) entry() entry {
	value := quote(string(f.kind))
	if len(f.options) > 0 {
		value = "{ type = " + value + ", " + strings.Join(f.options, ", ") + " }"
	}
	return entry{f.name, value, strings.Join(f.comments, "; ")}
}

// source returns the name of the draft's table or collection, as a report shows it.
func (d *Draft) source() string { return cmp.Or(d.table, "(procedures)") }
