package gateway

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/web"
	"github.com/beds-go/beds/pkg/event"
)

// schema is the part of JSON Schema 2020-12 that the document uses. Values stay raw, and so exact.
type schema struct {
	Ref                  string             `json:"$ref,omitempty"`
	Type                 types              `json:"type,omitempty"`
	Format               string             `json:"format,omitempty"`
	ContentEncoding      string             `json:"contentEncoding,omitempty"`
	Description          string             `json:"description,omitempty"`
	Enum                 []json.RawMessage  `json:"enum,omitempty"`
	Default              json.RawMessage    `json:"default,omitempty"`
	Minimum              json.RawMessage    `json:"minimum,omitempty"`
	Maximum              json.RawMessage    `json:"maximum,omitempty"`
	MaxLength            int                `json:"maxLength,omitempty"`
	MaxItems             int                `json:"maxItems,omitempty"`
	Items                *schema            `json:"items,omitempty"`
	Properties           map[string]*schema `json:"properties,omitempty"`
	Required             []string           `json:"required,omitempty"`
	AdditionalProperties *bool              `json:"additionalProperties,omitempty"`
	AnyOf                []*schema          `json:"anyOf,omitempty"`
}

type types []string

// MarshalJSON writes a lone type bare, which more tools read.
func (t types) MarshalJSON() ([]byte, error) {
	if len(t) == 1 {
		return json.Marshal(t[0])
	}
	return json.Marshal([]string(t))
}

func typed(name string) *schema    { return &schema{Type: types{name}} }
func ref(name string) *schema      { return &schema{Ref: "#/components/schemas/" + name} }
func arrayOf(item *schema) *schema { return &schema{Type: types{"array"}, Items: item} }
func anyOf(all ...*schema) *schema { return &schema{AnyOf: all} }
func bundleOf(item *schema) *schema {
	return &schema{Type: types{"array"}, Items: item, MaxItems: event.MaxBundle}
}

func objectOf(properties map[string]*schema, required ...string) *schema {
	return &schema{Type: types{"object"}, Properties: properties, Required: required}
}

func enumOf[T ~string](choices ...T) *schema {
	s := typed("string")
	for _, choice := range choices {
		s.Enum = append(s.Enum, json.RawMessage(`"`+choice+`"`))
	}
	return s
}

// view is one of the shapes that a template's fields take.
type view int

const (
	returned view = iota // nothing is required, since select may leave it out
	written
	patched
)

func recordSchema(t *template.Template, v view) *schema {
	s := fieldsSchema(t.Top(), v)
	s.Required = slices.DeleteFunc(s.Required, func(name string) bool { f := t.Field(name); return f == t.Owner || f == t.Tenant })
	switch {
	case v == written && t == template.Logger:
		s.AdditionalProperties = nil
		s.Description = "A log event. Other members are kept in fields."
	case v == written && t.Managed:
		s.Properties[t.Key.Name] = &schema{Type: types{"string"}, MaxLength: event.MaxIDBytes, Description: "The key. BEDS makes one if it is left out."}
	}
	return s
}

func fieldsSchema(fields []*template.Field, v view) *schema {
	s := objectOf(map[string]*schema{})
	if v != returned {
		s.AdditionalProperties = new(false)
	}
	for _, f := range fields {
		if v == returned && f.Hidden || v != returned && f.ReadOnly {
			continue
		}
		property := valueSchema(f, v)
		if !f.Required {
			property.Type = append(property.Type, "null")
			if property.Enum != nil {
				property.Enum = append(property.Enum, json.RawMessage("null"))
			}
		}
		if v == written && f.Default.Present && !f.Hidden {
			property.Default = f.AppendJSON(nil, f.Default)
		}
		if v == written && f.Required && !f.Default.Present && !f.ServerDefault && !f.Keyed {
			s.Required = append(s.Required, f.Name)
		}
		s.Properties[f.Name] = property
	}
	return s
}

// valueSchema returns the schema of a field's non-null values.
func valueSchema(f *template.Field, v view) *schema {
	s := typed("string")
	switch f.Type {
	case template.Object:
		return fieldsSchema(f.Children, v)
	case template.List:
		return arrayOf(valueSchema(f.Element, v))
	case template.JSON:
		return &schema{Type: types{"object", "array", "string", "number", "boolean"}, Description: "Any JSON, kept exactly."}
	case template.String, template.Text:
		s.MaxLength = f.MaxLength
	case template.Integer:
		s.Type, s.Format = types{"integer"}, "int64"
		if f.Unsigned {
			s.Format = "uint64"
		}
	case template.Time:
		s.Description = "A time of day or a span, like 13:05:00 or -100:00:00."
	case template.Float:
		s.Type, s.Format = types{"number"}, "double"
	case template.Boolean:
		s.Type = types{"boolean"}
	case template.DateTime:
		s.Format = "date-time"
	case template.Date:
		s.Format = "date"
	case template.Binary:
		s.ContentEncoding = "base64"
	case template.Decimal:
		s.Format = "decimal"
		s.Description = fmt.Sprintf("An exact decimal with %d digits after the point.", f.Scale)
		if v != returned {
			s.Type = append(s.Type, "number")
		}
	default:
		panic(unmapped(f))
	}
	numeric := slices.Contains(s.Type, "number") || slices.Contains(s.Type, "integer")
	if numeric && f.Min.Present {
		s.Minimum = f.AppendText(nil, f.Min)
	}
	if numeric && f.Max.Present {
		s.Maximum = f.AppendText(nil, f.Max)
	}
	// A decimal or a time can be written in more ways than an enum could list.
	if v == returned || f.Type != template.Decimal && f.Type != template.DateTime {
		for _, choice := range f.Enum {
			s.Enum = append(s.Enum, f.AppendJSON(nil, choice))
		}
	}
	return s
}

// sampleFilter returns examples of a URL filter on the field.
func sampleFilter(f *template.Field) string {
	switch f.Type {
	case template.List:
		return "cs.{a,b}"
	case template.Object:
		return "is.null"
	case template.Boolean:
		return "is.true"
	case template.String, template.Text:
		return "eq.x, in.(x,y) or like.x*"
	case template.Integer, template.Float, template.Decimal, template.DateTime, template.Date, template.Time, template.JSON:
		return "eq.x, gte.x or not.is.null"
	case template.Binary:
		return "eq.x or not.is.null"
	}
	panic(unmapped(f))
}

// unmapped is the error for a type that a switch does not handle. A template refuses unknown types,
// so it means a bug in BEDS.
func unmapped(f *template.Field) error {
	return fmt.Errorf("OpenAPI has no mapping for the field type %q", f.Type)
}

func pageSchema(record *schema) *schema {
	return objectOf(map[string]*schema{
		"records": arrayOf(record), "count": typed("integer"), "cursor": typed("string"), "total": typed("integer"),
	}, "records", "count")
}

// sharedSchemas are named so that none can clash with a template's.
func sharedSchemas() map[string]*schema {
	text, whole, flag, object := typed("string"), typed("integer"), typed("boolean"), typed("object")
	scalar := &schema{Type: types{"string", "number", "boolean"}}
	code := enumOf(slices.Sorted(maps.Keys(web.Statuses))...)
	return map[string]*schema{
		"BEDS.Problem": objectOf(map[string]*schema{
			"type": text, "title": text, "status": whole, "detail": text, "code": code, "field": text, "retryable": flag, "id": text,
		}, "type", "title", "status", "code", "retryable"),
		"BEDS.Request": objectOf(map[string]*schema{
			"id": text, "op": text, "tenant": text, "template": text, "key": anyOf(scalar, arrayOf(scalar)), "args": object,
			"data": object, "inc": object, "where": object, "order": arrayOf(text), "select": arrayOf(text),
			"limit": whole, "cursor": text, "count": flag, "deleted": enumOf("include", "only"), "replica": flag, "tier": enumOf("live", "cool"),
			"if_version": whole, "max_affected": whole, "deadline": text, "parent_id": text, "traceparent": text,
		}, "op"),
		"BEDS.Reply": objectOf(map[string]*schema{
			"id": text, "ok": flag, "accepted": flag, "replayed": flag, "count": whole, "total": whole,
			"records": arrayOf(object), "cursor": text, "counts": arrayOf(whole), "out": object,
			"error": objectOf(map[string]*schema{"code": code, "message": text, "field": text, "retryable": flag, "step": whole, "partial": flag}, "code", "message"),
		}, "ok"),
		"BEDS.Replies": objectOf(map[string]*schema{"replies": arrayOf(ref("BEDS.Reply"))}, "replies"),
	}
}
