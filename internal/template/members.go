package template

import (
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/pkg/event"
)

// CheckMembers refuses a member that the request's op would not use. Ignoring one, such as a
// limit on a delete, would do something other than what the caller meant.
func CheckMembers(r *event.Request) *event.Error {
	if cause := protocol.CheckMembers(r, protocol.Lookup(r.Op).Members); cause != nil {
		return cause
	}
	if r.Key != nil && r.Where != nil {
		return invalid("where", "give key or where, not both")
	}
	return nil
}

// parseKey reads a primary key, given bare or as an array of one element. It returns "" for an absent key.
func parseKey(raw []byte, member string) (string, *event.Error) {
	if rawjson.KindOf(raw) == rawjson.Null {
		return "", nil
	}
	if rawjson.KindOf(raw) == rawjson.Array {
		if parts := slices.Collect(rawjson.Elements(raw)); len(parts) == 1 {
			raw = parts[0]
		}
	}
	key, ok := rawjson.Text(raw)
	if !ok || key == "" || len(key) > event.MaxIDBytes {
		return "", invalid(member, "%s must be a string of 1 to %d bytes", member, event.MaxIDBytes)
	}
	if endsInNUL(key) {
		return "", invalid(member, "%s cannot end in U+0000", member)
	}
	return key, nil
}
