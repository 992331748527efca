package template

import (
	"encoding/base64"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/x/bsonx/bsoncore"

	"github.com/beds-go/beds/internal/base/bsonvalue"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// lineBreaks can stand in a json value only as white space.
var lineBreaks = strings.NewReplacer("\n", " ", "\r", " ")

// AppendDump appends all of a record, hidden fields too, as one line of JSON that an import takes.
func (t *Template) AppendDump(dst []byte, r Record) []byte { return appendDump(dst, t.top, r) }

// WithDocument adds an adopted MongoDB document's bytes to its dump.
func WithDocument(dump, document []byte) []byte {
	open := dump[:len(dump)-len("}")]
	line := rawjson.AppendName(open, bsonvalue.DumpMember)
	line = rawjson.AppendString(line, base64.StdEncoding.EncodeToString(document))
	return append(line, '}')
}

// DocumentIn returns the bytes that WithDocument added to a dump, or nil if it has none.
func DocumentIn(dump []byte) ([]byte, *event.Error) {
	member := rawjson.Member(dump, bsonvalue.DumpMember)
	if member == nil {
		return nil, nil
	}
	text, _ := rawjson.Text(member)
	document, err := base64.StdEncoding.DecodeString(text)
	if err == nil {
		err = bsoncore.Document(document).Validate()
	}
	if err != nil {
		return nil, invalid("", "its %s is not a BSON document in base64", bsonvalue.DumpMember)
	}
	return document, nil
}

func appendDump(dst []byte, fields []*Field, r Record) []byte {
	dst = append(dst, '{')
	for _, f := range fields {
		dst = rawjson.AppendName(dst, f.Name)
		if v := r[f.Index]; f.Type == Object && v.Present {
			dst = appendDump(dst, f.Children, r)
		} else {
			dst = f.AppendJSON(dst, f.dumped(f.shown(v)))
		}
	}
	return append(dst, '}')
}

func (f *Field) dumped(v Value) Value {
	if f.Type == JSON {
		v.Text = strings.TrimSpace(lineBreaks.Replace(v.Text))
	}
	return v
}

// Dumped returns the record as its dump gives it back.
func (t *Template) Dumped(r Record) Record {
	if !slices.ContainsFunc(t.Fields, func(f *Field) bool { return f.Type == JSON }) {
		return r
	}
	r = slices.Clone(r)
	for _, f := range t.Fields {
		r[f.Index] = f.dumped(r[f.Index])
	}
	return r
}

// ParseDump reads a line of AppendDump. The record was stored once, so its fields' options are not applied.
func (t *Template) ParseDump(line []byte) (Record, *event.Error) {
	line, err := rawjson.Check(line)
	if err != nil || rawjson.KindOf(line) != rawjson.Object {
		return nil, invalid("", "it is not a JSON object")
	}
	r := t.NewRecord()
	if cause := t.parseDump(line, "", r); cause != nil {
		return nil, cause
	}
	for _, f := range t.Fields {
		if f.NeverNull() && !r[f.Index].Present {
			return nil, missing(f)
		}
	}
	if t.Managed && t.Tenant != nil {
		r[t.Key.Index].Text = t.storedKey(r[t.Tenant.Index].Text, r[t.Key.Index].Text)
	}
	return r, nil
}

func (t *Template) parseDump(object []byte, prefix string, r Record) *event.Error {
	for name, raw := range rawjson.Members(object) {
		var err error
		switch f := t.byPath[prefix+string(name)]; {
		case rawjson.KindOf(raw) == rawjson.Null:
		case f == nil && prefix+string(name) == bsonvalue.DumpMember:
		case f == nil:
			return t.unknownField(prefix + string(name))
		case f.Type == Object && rawjson.KindOf(raw) == rawjson.Object:
			r[f.Index].Present = true
			if cause := t.parseDump(raw, f.Path+".", r); cause != nil {
				return cause
			}
		default:
			if r[f.Index], err = f.ParseJSON(raw); err != nil {
				return invalid(f.Path, "%s %v", f.Path, err)
			}
		}
	}
	return nil
}

// Equal reports whether two records of one template have the same values.
func (r Record) Equal(other Record) bool { return slices.EqualFunc(r, other, Value.Equal) }

// IsOf reports whether a job for a tenant, or for "" and so for all, may touch a record.
func (t *Template) IsOf(r Record, tenant string) bool { return t.tenantScope(tenant).filter.Matches(r) }

// DumpIsOf is IsOf for a dump that may not be readable.
func (t *Template) DumpIsOf(line []byte, tenant string) bool {
	if tenant == "" || t.Tenant == nil {
		return true
	}
	named, _ := rawjson.Text(rawjson.Member(line, t.Tenant.Name))
	return named == tenant
}

// Label names a record in the report of a job. Across tenants, an id comes after its tenant.
func (t *Template) Label(r Record, tenant string) string {
	if t.Managed && tenant == "" {
		return t.KeyOf(r)
	}
	return t.PathKey(r)
}
