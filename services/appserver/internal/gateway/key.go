package gateway

import (
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// readKey passes the path's key on as a string, which the template reads as its key's type.
func (c *call) readKey(t *template.Template, r *event.Request) *problem {
	key := c.target.key
	switch {
	case key == "":
		return nil
	case !t.Adopted && len(key) > event.MaxIDBytes:
		return invalid("key", "a key is 1 to %d bytes of UTF-8", event.MaxIDBytes)
	case !utf8.ValidString(key):
		return invalid("key", "a key must be UTF-8")
	case len(t.Keys) > 1 && strings.Contains(c.target.rawKey, ","):
		// A composite key is passed on still escaped, because the template splits it at commas and unescapes each
		// part. If it has no bare comma, an HTTP library has escaped the whole key again, and the unescaped form is
		// right.
		key = c.target.rawKey
	}
	r.Key = rawjson.AppendString(nil, key)
	return nil
}

// mixedOf returns the fields whose operands, given as text in a URL, need a type.
func mixedOf(t *template.Template) urlquery.Mixed {
	var mixed urlquery.Mixed
	for _, f := range t.Fields {
		if f.Mixed {
			mixed.Paths = append(mixed.Paths, f.Path)
			mixed.Key = mixed.Key || f.Keyed
		}
	}
	return mixed
}

// locationOf returns a record's path, or "" if it has none.
func locationOf(t *template.Template, record []byte) string {
	parts := make([]string, len(t.Keys))
	for at, f := range t.Keys {
		value := rawjson.Member(record, f.Name)
		text, quoted := rawjson.Text(value)
		if !quoted {
			text = string(value)
		}
		if f.Mixed {
			text = rawjson.ToBare(value)
		}
		if len(t.Keys) == 1 && text != "" {
			return recordPath(t.Name, text)
		}
		parts[at] = url.PathEscape(text)
	}
	if len(parts) < 2 {
		return ""
	}
	return dataPrefix + t.Name + "/" + strings.Join(parts, ",")
}
