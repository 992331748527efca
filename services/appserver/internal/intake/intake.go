// Package intake sorts the requests that reach any of appServer's queues. It answers or hands over
// those that are not the queue's own, so that a caller need not know the right key.
package intake

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/suggest"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/event"
)

var operations = []string{"ping", "describe", "fetch", "write", "upsert", "update", "delete", "restore", "transaction", "call", "request.status", "bulk.import", "bulk.export", "schema.plan", "schema.apply"}

// Intake sorts the requests of one queue.
type Intake struct {
	Templates *template.Set
	// Key is a data key. The queue is its lane for Tenant, or the common one if that is "".
	Key, Tenant string
	Dedicated   []string
}

// Lane returns a data key's lane for a dedicated tenant, or for "" the key itself.
func Lane(key, tenant string) string {
	if tenant == "" {
		return key
	}
	return event.TenantKey(key, tenant)
}

// laneFor goes by the configuration alone, so a tenant's requests wait when its node is down.
func (in Intake) laneFor(key string, r *event.Request) string {
	if slices.Contains(in.Dedicated, r.Tenant) {
		return event.TenantKey(key, r.Tenant)
	}
	return key
}

// Owns reports whether the request's tenant is served on this queue.
func (in Intake) Owns(r *event.Request) bool {
	return in.Tenant == r.Tenant || in.Tenant == "" && !slices.Contains(in.Dedicated, r.Tenant)
}

// Destination returns the key whose pool serves a request, or "" if any would answer it.
func (in Intake) Destination(r *event.Request) string {
	switch r.Op {
	case event.OpTransaction:
		return in.laneFor(event.KeyRelWrite, r)
	case event.OpLogSeries:
		return event.KeyAdmin
	case event.OpDescribe, event.OpPing:
		return ""
	}
	switch t, cause := in.Templates.Lookup(r.Template); {
	case cause != nil:
		return ""
	case t == template.Logger:
		return KeyOf(t, r.Op)
	default:
		return in.laneFor(KeyOf(t, r.Op), r)
	}
}

// Admit returns the template of a request that is this queue's to serve. Any other it ends, and
// returns nil.
func (in Intake) Admit(job *worker.Task) *template.Template {
	r := &job.Request
	if !slices.Contains(operations, string(r.Op)) {
		op := string(r.Op[:min(len(r.Op), 64)])
		job.Refuse(event.Errorf(event.CodeInvalid, "op", "there is no op %q on %s; the ops are %s%s", op, in.Key, strings.Join(operations, ", "), suggest.Hint(op, operations)))
		return nil
	}
	if key := protocol.BuiltInKey(r); key != "" {
		job.HandOver(key, nil)
		return nil
	}
	if r.Op == event.OpDescribe {
		job.Reply(in.describe(r))
		return nil
	}
	if in.Tenant != "" && r.Tenant == "" {
		// Handed over, what was meant for this tenant would reach the common database.
		job.Refuse(event.Errorf(event.CodeInvalid, "tenant", "a request on the lane of %s must name that tenant", in.Tenant))
		return nil
	}
	if r.Op == event.OpTransaction {
		in.passTransaction(job)
		return nil
	}
	if IsSchema(r.Op) {
		kind, _, _ := strings.Cut(in.Key, ".")
		job.HandOver(in.laneFor(template.Store(kind).ObjectKey(), r), nil)
		return nil
	}
	t, cause := in.Templates.Lookup(r.Template)
	switch {
	case cause != nil && !in.Owns(r):
		// The template may be closed here alone.
		job.HandOver(in.laneFor(in.Key, r), nil)
	case cause != nil:
		job.Refuse(cause)
	case t == template.Logger && r.Op != event.OpFetch:
		handOverLog(job)
	case KeyOf(t, r.Op) != in.Key || !in.Owns(r):
		job.HandOver(cmp.Or(in.Destination(r), in.laneFor(KeyOf(t, r.Op), r)), nil)
	default:
		return t
	}
	return nil
}

// OwnsTransaction reports whether the job is a transaction that this queue serves. One has no single template.
func (in Intake) OwnsTransaction(job *worker.Task) bool {
	return job.Request.Op == event.OpTransaction && in.Key == event.KeyRelWrite && in.Owns(&job.Request)
}

// passTransaction checks before it hands over, so that one on rec is told why, also where rel is not served.
func (in Intake) passTransaction(job *worker.Task) {
	if _, cause := template.ParseSteps(&job.Request, in.Templates.Resolve); cause != nil && in.Owns(&job.Request) {
		job.Refuse(cause)
	} else {
		job.HandOver(in.Destination(&job.Request), nil)
	}
}

// IsSchema reports whether an op concerns a store's tables, and so needs no template that is served.
func IsSchema(op event.Op) bool { return op == event.OpSchemaPlan || op == event.OpSchemaApply }

// KeyOf returns the routing key whose pool serves an op on a template.
func KeyOf(t *template.Template, op event.Op) string {
	switch {
	case strings.HasPrefix(string(op), "bulk."):
		return t.Store.ObjectKey()
	case op != event.OpFetch && op != event.OpRequestStatus:
		return t.Store.WriteKey()
	case t == template.Logger:
		return event.KeyAdmin
	}
	return t.Store.ReadKey()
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
		record, _ := json.Marshal(d) // Its raw members are JSON that the template made.
		reply.Records = append(reply.Records, record)
	}
	return reply
}
