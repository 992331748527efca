// Package intake sorts the requests that reach appServer's queues. Each is served by the queue's pool,
// answered at once, or handed over to another queue, so a caller need not know the right key.
package intake

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// Intake sorts the requests of one queue.
type Intake struct {
	Templates *template.Set
	// Key is the queue's data key, like rel.write.
	Key string
	// Tenant is set if the queue is a dedicated tenant's lane, and "" for the common queue.
	Tenant string
	// Dedicated lists every tenant that has its own lanes.
	Dedicated []string
}

// Lane returns a dedicated tenant's lane of a data key. For the tenant "" it returns the key itself.
func Lane(key, tenant string) string {
	if tenant == "" {
		return key
	}
	return event.TenantKey(key, tenant)
}

// Destination returns the key whose pool serves a request, or "" if any pool would answer it.
func (in Intake) Destination(r *event.Request) string {
	switch queue := protocol.Lookup(r.Op).Queue; {
	case queue == protocol.AnyQueue:
		return ""
	case r.Op == event.OpTransaction:
		return protocol.Route(r, homeOf(template.Rel, in.Dedicated))
	case queue == protocol.LogQueue:
		return protocol.Route(r, loggerHome)
	}
	t, cause := in.Templates.Lookup(r.Template)
	if cause != nil {
		return ""
	}
	if t == template.Logger {
		return protocol.Route(r, loggerHome)
	}
	return protocol.Route(r, homeOf(t.Store, in.Dedicated))
}

// loggerHome has no tenant lanes. admin reads the logs, and appServer checks writes to them.
var loggerHome = protocol.Home{ReadKey: event.KeyAdmin, WriteKey: event.KeyRecWrite, ObjectKey: event.KeyRecObj, LogKey: event.KeyAdmin}

func homeOf(kind template.Store, dedicated []string) protocol.Home {
	return protocol.Home{ReadKey: kind.ReadKey(), WriteKey: kind.WriteKey(), ObjectKey: kind.ObjectKey(), Dedicated: dedicated}
}

// Admit decides what becomes of a request. It changes nothing: the pool serves the request, or
// calls [Decision.Settle].
func (in Intake) Admit(r *event.Request) Decision {
	if !protocol.Lookup(r.Op).OnAppServer() {
		return refuse(in.unknownOp(r.Op))
	}
	if in.servesWithoutTemplate(r) {
		return serve(nil)
	}
	if key := protocol.BuiltInKey(r); key != "" {
		return handOver(key)
	}
	if r.Op == event.OpDescribe {
		return answer(in.describe(r))
	}
	if in.Tenant != "" && r.Tenant == "" {
		// If this were handed over, data meant for the tenant would reach the common database.
		return refuse(event.Errorf(event.CodeInvalid, "tenant", "a request on the lane of %s must name that tenant", in.Tenant))
	}
	if r.Op == event.OpTransaction {
		return in.passTransaction(r)
	}
	if isSchema(r.Op) {
		return handOver(protocol.Route(r, homeOf(in.store(), in.Dedicated)))
	}
	return in.admitByTemplate(r)
}

// servesWithoutTemplate reports whether the request is a transaction or a schema op that belongs on
// this queue. Those may concern several templates, which the pool looks up itself.
func (in Intake) servesWithoutTemplate(r *event.Request) bool {
	switch {
	case r.Op == event.OpTransaction:
		return in.Key == event.KeyRelWrite && in.servesTenant(r)
	case isSchema(r.Op):
		return in.Key == in.store().ObjectKey() && in.servesTenant(r)
	}
	return false
}

func (in Intake) admitByTemplate(r *event.Request) Decision {
	t, cause := in.Templates.Lookup(r.Template)
	switch {
	case cause != nil && !in.servesTenant(r):
		// The template may be closed in this database only, so the tenant's own pool decides.
		return handOver(protocol.LaneFor(in.Key, r.Tenant, in.Dedicated))
	case cause != nil:
		return refuse(cause)
	case t == template.Logger && r.Op == event.OpFetch:
		return handOver(protocol.Route(r, loggerHome))
	case t == template.Logger:
		return admitLogWrite(r)
	}
	// Leaving out the lanes gives the plain data key, which is what in.Key holds.
	key := protocol.Route(r, homeOf(t.Store, nil))
	if key != in.Key || !in.servesTenant(r) {
		return handOver(protocol.LaneFor(key, r.Tenant, in.Dedicated))
	}
	return serve(t)
}

// passTransaction checks the steps before it hands a transaction over. That way a caller who names
// a rec template is told why it fails, even where no node serves rel.
func (in Intake) passTransaction(r *event.Request) Decision {
	_, cause := template.ParseSteps(r, in.Templates.Resolve)
	if cause != nil && in.servesTenant(r) {
		return refuse(cause)
	}
	return handOver(in.Destination(r))
}

// servesTenant reports whether the request's tenant is served on this queue.
func (in Intake) servesTenant(r *event.Request) bool {
	return in.Tenant == r.Tenant || in.Tenant == "" && !slices.Contains(in.Dedicated, r.Tenant)
}

// store returns the store that this queue belongs to.
func (in Intake) store() template.Store {
	kind, _, _ := strings.Cut(in.Key, ".")
	return template.Store(kind)
}

func isSchema(op event.Op) bool { return op == event.OpSchemaPlan || op == event.OpSchemaApply }

func (in Intake) unknownOp(op event.Op) *event.Error {
	var known []string
	for _, served := range protocol.Select((*protocol.Operation).OnAppServer) {
		known = append(known, string(served))
	}
	name := string(op[:min(len(op), 64)])
	return event.Errorf(event.CodeInvalid, "op", "there is no op %q on %s; the ops are %s%s", name, in.Key, strings.Join(known, ", "), suggest.Hint(name, known))
}

func (in Intake) describe(r *event.Request) event.Reply {
	if cause := template.CheckMembers(r); cause != nil {
		return event.Reply{Error: cause}
	}
	templates := in.Templates.All()
	if r.Template != "" {
		t, cause := in.Templates.Lookup(r.Template)
		if cause != nil {
			return event.Reply{Error: cause}
		}
		templates = []*template.Template{t}
	}
	reply := event.Reply{OK: true, Count: len(templates)}
	for _, t := range templates {
		d := t.Describe()
		if t != template.Logger {
			d.Dedicated = in.Dedicated
		}
		record, _ := json.Marshal(d) // This cannot fail: the template itself made its raw members.
		reply.Records = append(reply.Records, record)
	}
	return reply
}
