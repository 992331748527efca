package template

import (
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

// A key travels between a template and its store as a string. A managed record's is its id. An
// adopted record's is its JSON, an array if it is composite, and so is never empty.

// maxKeyBytes is larger than the JSON of any key that InnoDB can hold.
const maxKeyBytes = 32 << 10

// KeyOf returns the record's primary key.
func (t *Template) KeyOf(r Record) string {
	if !t.Adopted {
		return r[t.Key.Index].Text
	}
	if len(t.Keys) == 1 {
		return string(t.Keys[0].AppendJSON(nil, r[t.Keys[0].Index]))
	}
	text := []byte{'['}
	for _, f := range t.Keys {
		text = f.AppendJSON(rawjson.AppendComma(text), r[f.Index])
	}
	return string(append(text, ']'))
}

// KeyRecord returns a record that holds only the key. The key is one that KeyOf gave, or that of a
// Change or Query.
func (t *Template) KeyRecord(key string) Record {
	if t.Adopted {
		r, _ := t.parseKeyRecord([]byte(key)) // It cannot fail: the key was made from values of these fields.
		return r
	}
	r := t.NewRecord()
	r[t.Key.Index] = TextValue(key)
	return r
}

// KeyFilter matches exactly the records that have the keys.
func (t *Template) KeyFilter(keys ...string) *Filter {
	var values []Value
	var branches []*Filter
	for _, key := range keys {
		r := t.KeyRecord(key)
		if len(t.Keys) == 1 {
			values = append(values, r[t.Keys[0].Index])
			continue
		}
		parts := make([]*Filter, len(t.Keys))
		for at, f := range t.Keys {
			parts[at] = oneOf(f, r[f.Index])
		}
		branches = append(branches, all(parts...))
	}
	if len(t.Keys) == 1 {
		return oneOf(t.Keys[0], values...)
	}
	return either(branches...)
}

// ShowKey spells a key for a message.
func (t *Template) ShowKey(key string) string {
	if t.Adopted {
		return clip.Short(key)
	}
	return strconv.Quote(t.ID(key))
}

// parseKey reads a request's key. An absent one is "".
func (t *Template) parseKey(raw []byte) (string, *event.Error) {
	if !t.Adopted || rawjson.KindOf(raw) == rawjson.Null {
		return parseKey(raw, "key")
	}
	r, err := t.parseKeyRecord(raw)
	if err != nil {
		return "", err
	}
	return t.KeyOf(r), nil
}

func (t *Template) parseKeyRecord(raw []byte) (Record, *event.Error) {
	r := t.NewRecord()
	parts := t.keyParts(raw)
	switch {
	case len(t.Keys) == 0:
		return r, invalid("key", "%s has no primary key; find its records with where", t.Name)
	case len(parts) != len(t.Keys) && len(t.Keys) == 1:
		return r, invalid("key", "the key of %s is one value: its %s", t.Name, t.Keys[0].Name)
	case len(parts) != len(t.Keys):
		return r, invalid("key", "the key of %s has %d parts: give [%s]", t.Name, len(t.Keys), strings.Join(t.KeyNames(), ", "))
	}
	for at, f := range t.Keys {
		v, err := operand(f, parts[at])
		switch {
		case err != nil:
			return r, invalid("key", "the key's %s %v", f.Name, err)
		case !v.Present:
			return r, invalid("key", "the key's %s cannot be null", f.Name)
		case len(v.Text) > maxKeyBytes:
			return r, event.Errorf(event.CodeTooLarge, "key", "the key's %s is over %d bytes", f.Name, maxKeyBytes)
		}
		r[f.Index] = v
	}
	return r, nil
}

// keyParts splits a key into the JSON of its parts. A composite key is an array, or else one string of
// percent-encoded parts joined by commas, because a path or a command line can give only a string.
// If there are too many parts, it returns only the first extra one.
func (t *Template) keyParts(raw []byte) (parts [][]byte) {
	if rawjson.KindOf(raw) == rawjson.Array {
		for part := range rawjson.Elements(raw) {
			parts = append(parts, part)
			if len(parts) > len(t.Keys) {
				break
			}
		}
		return parts
	}
	joined, ok := rawjson.Text(raw)
	if !ok || len(t.Keys) < 2 {
		return [][]byte{raw}
	}
	for _, part := range strings.SplitN(joined, ",", len(t.Keys)+1) {
		text, err := url.PathUnescape(part)
		if err != nil || strings.ToValidUTF8(text, "") != text {
			return nil
		}
		parts = append(parts, rawjson.AppendString(nil, text))
	}
	return parts
}

// KeyNames returns the names of the key's fields.
func (t *Template) KeyNames() []string {
	names := make([]string, len(t.Keys))
	for at, f := range t.Keys {
		names[at] = f.Name
	}
	return names
}

// settleKey reconciles an adopted record's key with the key fields that its data names. A create
// is left with no Key when the server is to make a part of it.
func (c *Change) settleKey() *event.Error {
	t := c.Template
	whole := c.Op == event.OpWrite || c.Op == event.OpUpsert
	var given Record
	if c.Key != "" && c.Key != pendingKey {
		given = t.KeyRecord(c.Key)
	}
	for _, f := range t.Keys {
		named := c.uses[f.Index] != unnamed
		switch {
		case named && (c.uses[f.Index] == increased || c.Key == "" && !whole):
			return invalid(f.Path, "%s is part of the key, and a key cannot change", f.Path)
		case named && given != nil && !c.pending && !given[f.Index].Equal(c.values[f.Index]):
			return invalid(f.Path, "%s differs from the request's key; a key cannot change", f.Path)
		case !whole || c.Key == pendingKey:
			c.uses[f.Index] = unnamed
		case given != nil && f.ReadOnly && c.Op == event.OpWrite:
			return invalid("key", "%s is set by the server and cannot be written", f.Path)
		case given != nil:
			if err := f.Check(given[f.Index]); err != nil {
				return invalid(f.Path, "%s %v", f.Path, err)
			}
			c.uses[f.Index] = assigned
			c.values[f.Index] = given[f.Index]
		case named:
		case f.Default.Present:
			c.uses[f.Index] = assigned
			c.values[f.Index] = f.Default
		case !f.ServerDefault && !f.ReadOnly:
			return missing(f)
		}
	}
	if whole && c.Key == "" && !slices.ContainsFunc(t.Keys, func(f *Field) bool { return c.uses[f.Index] == unnamed }) {
		c.Key = t.KeyOf(c.values)
	}
	return nil
}
