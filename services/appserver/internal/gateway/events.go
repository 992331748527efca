package gateway

import (
	"cmp"
	"encoding/json"
	"net/http"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// dataOps are the operations of appServer that /v1/events accepts.
var dataOps = protocol.Select(func(op *protocol.Operation) bool { return op.OverHTTP && op.OnAppServer() })

// serveEvents accepts the same requests as AMQP does. It answers an object with an object, and an array with
// an array.
func (c *call) serveEvents() *problem {
	switch {
	case c.r.Method != http.MethodPost:
		return c.wrongMethod(http.MethodPost)
	case c.r.URL.RawQuery != "":
		return invalid("", "%s takes no parameters; put them in each request", routeEvents)
	case c.r.Header["If-Match"] != nil:
		return invalid("If-Match", "%s takes no If-Match; put if_version in each request", routeEvents)
	}
	key, p := requestID(c.r.Header)
	if p != nil {
		return p
	}
	body, p := c.readJSON(event.MaxMessageBytes)
	if p != nil {
		return p
	}
	texts := [][]byte{body}
	kind := rawjson.KindOf(body)
	if kind == rawjson.Array {
		texts, p = splitArray(body, key)
	} else if kind != rawjson.Object {
		p = invalid("", "the body must be a request or an array of them, not %s", kind)
	}
	if p != nil {
		return p
	}
	c.chargeBundle(len(texts))
	b := c.newBundle(key, len(texts))
	trace := traceparent(c.r.Header)
	for at, text := range texts {
		var r event.Request
		err := c.admit(&r, text, b.async)
		if r.ID == "" && kind == rawjson.Array {
			r.ID = b.idAt(at)
		}
		r.ID = cmp.Or(r.ID, b.key)
		r.Traceparent = cmp.Or(r.Traceparent, trace)
		b.add(&r, err)
	}
	replies := c.sendBundle(b)
	for at, r := range b.requests {
		reply := &replies[b.places[at]]
		c.noteUserChange(&r, reply)
		if r.Op == event.OpDescribe {
			c.narrow(reply)
		}
	}
	status := http.StatusOK
	if b.async {
		status = b.status(http.StatusAccepted)
	}
	if status == http.StatusAccepted && kind == rawjson.Object {
		if t, unknown := c.templates.Lookup(b.requests[0].Template); unknown == nil {
			c.pointToStatus(t, replies[0].ID)
		}
	}
	if kind == rawjson.Array {
		c.respond(status, appendReplies(nil, replies, b.async))
	} else {
		c.respond(status, appendReply(nil, &replies[0], b.async))
	}
	return nil
}

// admit decodes one request into r, and checks that the caller may send it. The gateway forwards r and never
// the caller's text, so the pool reads exactly what was checked.
func (c *call) admit(r *event.Request, text []byte, async bool) (err *event.Error) {
	if err := r.UnmarshalJSON(text); err != nil {
		return protocol.CauseOf(err)
	}
	op := protocol.Lookup(r.Op)
	if !op.OverHTTP {
		return event.Errorf(event.CodeInvalid, "op", "op must be one of %v, or an operation of admin, segundo or tercero, not %q", dataOps, clip.Short(string(r.Op)))
	}
	r.Actor = c.caller.actor
	if r.Tenant, err = c.tenantFor(r.Tenant); err != nil {
		return err
	}
	if err := c.permitRequest(r); err != nil {
		return err
	}
	var t *template.Template
	needsTemplate := op.OnAppServer() && op.Queue != protocol.AnyQueue && r.Op != event.OpTransaction
	if r.Template != "" || needsTemplate {
		if t, err = c.lookup(r.Template); err != nil {
			return err
		}
		r.Template = t.Name
	}
	switch {
	case r.Op == event.OpTransaction:
		_, err = template.ParseSteps(r, c.resolveStep)
		return err
	case r.Op == event.OpMigrateRun && !async:
		return c.permitTarget(r)
	case !async:
		return nil
	case op.Queue != protocol.WriteQueue:
		return errNotAsync(string(r.Op))
	}
	return checkWrite(t, r)
}

// permitRequest checks the op, with two extra rules. A logged-in user must use the public routes to log in or
// sign up, or each account would get its own allowance of password guesses. A key needs user.roles to register
// a user with roles, or it could create an operator.
func (c *call) permitRequest(r *event.Request) *event.Error {
	if c.caller.isUser() && !c.caller.isOperator() && protocol.Lookup(r.Op).Who == protocol.Public {
		return event.Errorf(event.CodeForbidden, "op", "a user sends %s to its route under %s", r.Op, authPrefix)
	}
	if r.Op == event.OpUserRegister && !c.caller.isUser() && rawjson.KindOf(r.Args) == rawjson.Object {
		for name := range rawjson.Members(r.Args) {
			if string(name) == "roles" {
				return cmp.Or(c.caller.permit(r.Op), c.caller.permit(event.OpUserRoles))
			}
		}
	}
	return c.caller.permit(r.Op)
}

// permitTarget checks that a migration's target is in the caller's scope. It decodes the args just as segundo
// will.
func (c *call) permitTarget(r *event.Request) *event.Error {
	var args event.MigrateArgs
	cause := operator.ReadArgs(r, &args, "template", "where")
	if cause == nil && !c.caller.templates.Allows(args.To) {
		return event.Errorf(event.CodeForbidden, "args.to", "%s may not use the template %q", c.caller, clip.Short(args.To))
	}
	return cause
}

// resolveStep checks a transaction's step against the caller's scope, as if it were sent alone.
func (c *call) resolveStep(name string, op event.Op) (*template.Template, *event.Error) {
	if err := c.caller.permit(op); err != nil {
		return nil, err
	}
	return c.lookup(name)
}

// narrow drops from a describe reply the templates that the caller may not use, and the names of other tenants.
func (c *call) narrow(reply *event.Reply) {
	var shown []json.RawMessage
	for _, record := range reply.Records {
		name, _ := rawjson.Text(rawjson.Member(record, "name"))
		if _, cause := c.lookup(name); cause == nil {
			shown = append(shown, without(record, []string{"dedicated"}))
		}
	}
	reply.Records = shown
	reply.Count = len(shown)
}
