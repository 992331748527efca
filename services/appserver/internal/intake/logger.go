package intake

import (
	"cmp"

	"github.com/google/uuid"

	"github.com/beds-go/beds/internal/logs/logevent"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// admitLogWrite turns a Logger write into a log event for admin, which answers once it is stored.
func admitLogWrite(r *event.Request) Decision {
	if cause := checkLogWrite(r); cause != nil {
		return refuse(cause)
	}
	// Two actors or tenants may use the same request id, but all log events share one collection.
	// Hashing the id with its scope keeps them apart.
	eventID := r.ID
	if r.Actor != nil || r.Tenant != "" {
		eventID = uuid.NewSHA1(uuid.UUID(store.KeyOf(template.Logger, r).Scope), []byte(r.ID)).String()
	}
	fingerprint := store.Fingerprint(r)
	origin := logevent.Origin{ID: r.ID, Fingerprint: fingerprint[:], Select: r.Select, ParentID: r.ParentID, Traceparent: r.Traceparent}
	return Decision{key: event.KeyLog, body: logevent.Wrap(origin, eventID, r.Data)}
}

func checkLogWrite(r *event.Request) *event.Error {
	switch {
	case template.Logger.Grant(r.Actor, event.OpWrite) == template.NoRecords:
		return event.Errorf(event.CodeForbidden, "template", "Logger needs the role %s", event.RoleOperator)
	case r.Op != event.OpWrite:
		return event.Errorf(event.CodeInvalid, "op", "Logger takes write and fetch only: a log event is never changed")
	case r.Key != nil:
		return event.Errorf(event.CodeInvalid, "key", "a Logger write takes no key; give event_id in its data")
	case r.Data == nil:
		return event.Errorf(event.CodeInvalid, "data", "write needs data")
	}
	_, badSelect := template.Logger.NewQuery(&event.Request{Op: event.OpFetch, Select: r.Select})
	return cmp.Or(template.CheckMembers(r), badSelect, logevent.Check(r.Data))
}
