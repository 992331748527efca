package datafile

import (
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
)

// value is what a row gives for one field, before it is read as the field's type.
type value struct {
	kind valueKind
	text string
}

type valueKind uint8

const (
	absent valueKind = iota // the field gets its default
	null
	spelled // text, as a person might have typed it
	literal // JSON, which has one reading
)

// split fills values, which has an element for each field, from a row.
func (f *File) split(row rawRow, values []value) *Fault {
	clear(values)
	if row.broken != "" {
		return &Fault{Reason: row.broken}
	}
	if f.table == nil {
		if !f.decoded(row.text) {
			return f.undecoded("")
		}
		object, fault := checkObject(row.text)
		if fault != nil {
			return fault
		}
		return f.splitObject(object, "", values)
	}
	if fault := f.table.checkShape(row); fault != nil {
		return fault
	}
	for at, target := range f.table.fields {
		if target != nil && target != ignored {
			if fault := f.splitCell(row.cells[at], target, values); fault != nil {
				return fault
			}
		}
	}
	return nil
}

// decoded reports whether text was decoded cleanly: it is valid UTF-8, and has no replacement
// character that the decoder inserted.
func (f *File) decoded(text string) bool {
	return utf8.ValidString(text) && (f.source.encoding == nil || !strings.Contains(text, "\uFFFD"))
}

func (f *File) undecoded(path string) *Fault {
	return faultf(path, "the text has bytes that are not valid in the file's encoding; mend them, or give --encoding")
}

func (f *File) splitCell(c cell, target *field, values []value) *Fault {
	text := c.text
	if !target.textual() || !c.quoted && !f.options.KeepSpaces {
		text = strings.TrimSpace(text)
	}
	switch {
	case text == "" && (!c.quoted || f.table.allQuoted || !target.textual()):
		return nil
	case !f.decoded(text):
		return f.undecoded(target.path)
	case text == nullMark, !target.textual() && strings.EqualFold(text, "null"):
		return set(values, target, value{kind: null})
	}
	text = unguard(text)
	if target.Type != "json" && target.Type != "object" && (target.Type != "list" || f.options.ListSeparator != "" && text[0] != '[') {
		return set(values, target, value{spelled, text})
	}
	raw, err := rawjson.Check([]byte(text))
	switch {
	case err != nil && target.Type == "list":
		return faultf(target.path, `%s must be a JSON array like ["a","b"], not %q; or give --list-separator`, target.path, excerpt(text))
	case err != nil:
		return faultf(target.path, "%s is not JSON: %v", target.path, err)
	}
	return f.splitMember(raw, target, values)
}

func (f *File) splitObject(object []byte, prefix string, values []value) *Fault {
	for name, raw := range rawjson.Members(object) {
		path := prefix + string(name)
		target := f.schema.find(path)
		switch {
		case target == ignored:
			continue
		case target == nil && path == textMember:
			return faultf("", "the row is still the text that could not be read; put the mended object in its place")
		case target == nil:
			return faultf(excerpt(path), "%s; give --map or --ignore for it", f.schema.noField(path))
		}
		if fault := f.splitMember(raw, target, values); fault != nil {
			return fault
		}
	}
	return nil
}

func (f *File) splitMember(raw []byte, target *field, values []value) *Fault {
	switch kind := rawjson.KindOf(raw); {
	case kind == rawjson.Null:
		return set(values, target, value{kind: null})
	case kind == rawjson.Object && target.Type == "object":
		if fault := set(values, target, value{literal, "{}"}); fault != nil {
			return fault
		}
		return f.splitObject(raw, target.path+".", values)
	case kind != rawjson.String || target.Type == "json":
		return set(values, target, value{literal, string(raw)})
	}
	text, ok := rawjson.Text(raw)
	if !ok {
		return faultf(target.path, "%s is not valid Unicode", target.path)
	}
	if !target.textual() {
		if text = strings.TrimSpace(text); text == "" {
			return nil
		}
	}
	return set(values, target, value{spelled, text})
}

func set(values []value, target *field, v value) *Fault {
	if values[target.index].kind != absent {
		return faultf(target.path, "%s is given twice", target.path)
	}
	values[target.index] = v
	return nil
}
