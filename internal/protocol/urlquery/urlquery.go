// Package urlquery reads a query as PostgREST spells it into the members of a request:
//
//	status=eq.paid&or=(total.gte.10,note.is.null)&order=total.desc&select=id,total
//
// It needs no template. Every operand stays a string, which a filter takes for any scalar.
// Only a mixed field needs more; see [Mixed].
package urlquery

import (
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// Param is one name=value pair, with no percent-encoding left in it.
type Param struct{ Name, Value string }

// Split decodes a URL's query, in order. Unlike url.ParseQuery, it takes ";" as plain text and
// drops nothing: a filter that went missing would widen a delete.
func Split(rawQuery string) ([]Param, *event.Error) {
	var params []Param
	for pair := range strings.SplitSeq(rawQuery, "&") {
		if pair == "" {
			continue
		}
		rawName, rawValue, found := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(rawName)
		value, valueErr := url.QueryUnescape(rawValue)
		if nameErr != nil || valueErr != nil {
			return nil, invalid(rawName, "%q has a %% that starts no escape; write a plain one as %%25, and a wildcard as *", clip.Short(pair))
		}
		if !found {
			return nil, invalid(name, "%q has no value; a filter looks like status=eq.paid, and an & in a value is written %%26", clip.Short(name))
		}
		params = append(params, Param{name, value})
	}
	return params, nil
}

// Apply sets the members that the parameters name. All filters must hold, and so must any Where
// that r has already. After an error r is as it was.
func Apply(r *event.Request, params []Param) *event.Error {
	next := *r
	var conditions [][]byte
	var seen []string
	for _, p := range params {
		if !utf8.ValidString(p.Name) || !utf8.ValidString(p.Value) {
			return invalid(p.Name, "the parameter %q is not valid UTF-8", clip.Short(p.Name))
		}
		set, reserved := options[p.Name]
		// tier is also a common field name. A filter's value always has a dot, and a tier's name never does.
		if !reserved || p.Name == "tier" && strings.Contains(p.Value, ".") {
			condition, err := parseFilter(p)
			if err != nil {
				return explain(p, err)
			}
			conditions = append(conditions, condition)
			continue
		}
		if slices.Contains(seen, p.Name) {
			return invalid(p.Name, "%s is given twice%s", p.Name, clashHint(p))
		}
		seen = append(seen, p.Name)
		if p.Value == "" {
			continue
		}
		if err := set(&next, p.Value); err != nil {
			return invalid(p.Name, "%s %v%s", p.Name, err, clashHint(p))
		}
	}
	next.Where = conjoin(next.Where, conditions)
	*r = next
	return nil
}

func conjoin(where json.RawMessage, conditions [][]byte) json.RawMessage {
	if len(conditions) == 0 {
		return where
	}
	// "and" refuses an empty condition, which on its own means no filter.
	if bare := strings.Join(strings.Fields(string(where)), ""); bare != "" && bare != "{}" {
		conditions = slices.Insert(conditions, 0, []byte(where))
	}
	if len(conditions) == 1 {
		return conditions[0]
	}
	return object("and", rawjson.Join(conditions))
}

// clashHint returns advice for a reserved parameter whose value looks like a filter.
func clashHint(p Param) string {
	if operator, _, _ := strings.Cut(strings.TrimPrefix(p.Value, "not."), "."); !slices.Contains(operators, operator) {
		return ""
	}
	return "; to filter on a field of that name, write and=(" + p.Name + "." + clip.Short(p.Value) + ")"
}

func explain(p Param, err error) *event.Error {
	cause := invalid(p.Name, "cannot read %q: %v", clip.Short(p.Name+"="+p.Value), err)
	if errors.Is(err, errTooDeep) {
		cause.Code = event.CodeTooLarge
	}
	return cause
}

func invalid(field, format string, args ...any) *event.Error {
	return event.Errorf(event.CodeInvalid, clip.Short(field), format, args...)
}
