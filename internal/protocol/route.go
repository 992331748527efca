package protocol

import (
	"slices"
	"strings"

	"github.com/beds-go/beds/pkg/event"
)

// Home is where a template is served: a routing key for each [Queue]. A key is "" if it is not known.
type Home struct {
	AnyKey, ReadKey, WriteKey, ObjectKey, LogKey string
	// Dedicated lists the tenants that have their own lanes for these keys.
	Dedicated []string
}

// Route returns the routing key that serves a request whose template lives at home.
//
// The ops of admin, segundo and tercero, the built-in templates and the cool tier have fixed keys.
// With a zero Home, Route returns such a key, or "" if the answer depends on the template.
func Route(r *event.Request, home Home) string {
	op := Lookup(r.Op)
	if op.Key != "" {
		return op.Key
	}
	if key := BuiltInKey(r); key != "" {
		return key
	}
	if ReadsCool(r) {
		return event.KeyJobs
	}
	key := home.keyOf(op.Queue)
	if key == "" {
		return ""
	}
	return LaneFor(key, r.Tenant, home.Dedicated)
}

func (h *Home) keyOf(queue Queue) string {
	switch queue {
	case AnyQueue:
		return h.AnyKey
	case ReadQueue:
		return h.ReadKey
	case WriteQueue:
		return h.WriteKey
	case ObjectQueue:
		return h.ObjectKey
	case LogQueue:
		return h.LogKey
	}
	return ""
}

// LaneFor returns the tenant's own lane of a data key if the tenant is dedicated, and otherwise the key.
// It does not ask whether the tenant's node is up, so requests wait in the lane while it is down.
func LaneFor(key, tenant string, dedicated []string) string {
	if slices.Contains(dedicated, tenant) {
		return event.TenantKey(key, tenant)
	}
	return key
}

// BuiltInKey returns the key that serves a request on Users or Sessions, or a fetch of Audit.
// For any other request it returns "".
func BuiltInKey(r *event.Request) string {
	reads := r.Op == event.OpFetch || r.Op == event.OpDescribe
	users := strings.EqualFold(r.Template, "Users")
	sessions := strings.EqualFold(r.Template, "Sessions")
	switch {
	case users && reads:
		return event.KeyUserRead
	case users:
		return event.KeyUserWrite
	case sessions && reads:
		return event.KeySessionRead
	case sessions:
		return event.KeySessionWrite
	case r.Op == event.OpFetch && strings.EqualFold(r.Template, "Audit"):
		return event.KeyAdmin
	}
	return ""
}

// ReadsCool reports whether the request is a fetch or an export of the cool tier, which [event.KeyJobs] serves.
func ReadsCool(r *event.Request) bool {
	return r.Tier == event.TierCool && Lookup(r.Op).Fetches
}
