package protocol

import (
	"errors"
	"regexp"
	"slices"

	"github.com/beds-go/beds/pkg/event"
)

var validName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// ValidName reports whether text can name a template, tenant, node, route or subscription.
func ValidName(text string) bool { return validName.MatchString(text) }

// CheckTenant returns an error unless name is a valid tenant name.
func CheckTenant(name string) *event.Error {
	if !ValidName(name) {
		return event.Errorf(event.CodeInvalid, "tenant", "tenant must be 1 to 64 letters, digits, _ or -")
	}
	return nil
}

// CheckMembers returns an error if the request sets a member that is not in takes. It checks the members that
// say what to act on or how, and not id, actor, tenant and the like.
func CheckMembers(r *event.Request, takes []string) *event.Error {
	for _, member := range [...]struct {
		name  string
		given bool
	}{
		{"key", r.Key != nil}, {"data", r.Data != nil}, {"inc", r.Inc != nil}, {"args", r.Args != nil},
		{"where", r.Where != nil}, {"order", len(r.Order) > 0}, {"select", len(r.Select) > 0},
		{"limit", r.Limit != 0}, {"cursor", r.Cursor != ""}, {"count", r.Count}, {"deleted", r.Deleted != ""},
		{"replica", r.Replica}, {"tier", r.Tier != ""}, {"if_version", r.IfVersion != nil}, {"max_affected", r.MaxAffected != 0},
	} {
		if member.given && !slices.Contains(takes, member.name) {
			return event.Errorf(event.CodeInvalid, member.name, "%s does not take %s", r.Op, member.name)
		}
	}
	return nil
}

// CauseOf returns the [*event.Error] that err wraps. Any other error becomes one with the code internal.
func CauseOf(err error) *event.Error {
	if cause, ok := errors.AsType[*event.Error](err); ok {
		return cause
	}
	return event.Errorf(event.CodeInternal, "", "%v", err)
}
