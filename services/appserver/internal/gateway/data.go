package gateway

import (
	"net/http"
	"slices"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/protocol/urlquery"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// serveData answers the routes under /v1/data. Values are left for the pool to check, so a write
// that waits for its reply is parsed only once.
func (c *call) serveData() *problem {
	t, err := c.lookup(c.target.template)
	if err != nil {
		return problemOf(err)
	}
	op, p := c.chooseOp(t)
	if p != nil {
		return p
	}
	if err := c.caller.permit(op); err != nil {
		return problemOf(err)
	}
	r := c.request(op, t.Name)
	if p := c.readURL(t, &r); p != nil {
		return p
	}
	mixedOf(t).Retype(&r)
	if p := c.readHeaders(&r); p != nil {
		return p
	}
	if err := template.CheckMembers(&r); err != nil {
		return problemOf(err)
	}
	if p := c.readData(&r); p != nil {
		return p
	}
	switch {
	case op == event.OpWrite && rawjson.KindOf(r.Data) == rawjson.Array:
		return c.serveArray(t, &r)
	case op != event.OpFetch && prefers(c.r.Header, preferAsync):
		return c.serveAsync(t, &r)
	case op == event.OpWrite || r.Key != nil:
		return c.serveRecord(t, &r)
	}
	reply, p := c.do(&r)
	if p != nil {
		return p
	}
	if r.Count {
		c.w.Header().Set(appliedHeader, preferCount)
	}
	c.respond(http.StatusOK, renderPage(&reply))
	return nil
}

func (c *call) chooseOp(t *template.Template) (event.Op, *problem) {
	offered := t.Operations()
	var allowed []string
	for _, a := range actions[c.target.route] {
		// Let a restore through even if the template has none, because NewChange gives a better error than 405.
		if !slices.Contains(offered, a.op) && a.op != event.OpRestore {
			continue
		}
		if a.method == c.r.Method {
			return a.op, nil
		}
		allowed = append(allowed, a.method)
	}
	p := c.wrongMethod(allowed...)
	if why := t.WhyReadOnly(); why != nil {
		p.cause = why
	}
	return "", p
}

func (c *call) readURL(t *template.Template, r *event.Request) *problem {
	if p := c.readKey(t, r); p != nil || c.r.URL.RawQuery == "" {
		return p
	}
	params, err := urlquery.Split(c.r.URL.RawQuery)
	if err != nil {
		return problemOf(err)
	}
	return problemOf(urlquery.Apply(r, params))
}

func (c *call) readHeaders(r *event.Request) (p *problem) {
	if r.Op == event.OpFetch {
		r.Count = r.Key == nil && prefers(c.r.Header, preferCount)
		return nil
	}
	if r.ID, p = requestID(c.r.Header); p != nil {
		return p
	}
	return readGuard(c.r.Header, r)
}

func (c *call) readData(r *event.Request) (p *problem) {
	switch r.Op {
	case event.OpWrite:
		r.Data, p = c.readJSON(event.MaxMessageBytes)
	case event.OpUpsert, event.OpUpdate:
		r.Data, p = c.readJSON(event.MaxRequestBytes)
	default:
		p = c.refuseBody()
	}
	return p
}

// serveArray makes a write of each element. They succeed or fail one by one.
func (c *call) serveArray(t *template.Template, shared *event.Request) *problem {
	values, p := splitArray(shared.Data, shared.ID)
	if p != nil {
		return p
	}
	c.chargeBundle(len(values))
	b := c.newBundle(shared.ID, len(values))
	for at, value := range values {
		r := *shared
		r.ID = b.idAt(at)
		r.Data = value
		var err *event.Error
		if b.async {
			err = checkWrite(t, &r)
		}
		b.add(&r, err)
	}
	replies := c.sendBundle(b)
	status := b.status(http.StatusCreated)
	c.respond(status, append(appendReplies([]byte(`{"replies":`), replies, b.async), '}'))
	return nil
}
