package gateway

import (
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/beds-go/beds/internal/base/clip"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

// visibility is how much of a change a subscriber is shown.
type visibility uint8

const (
	unseen visibility = iota
	// withoutBefore hides the old values, for a record that belonged to someone else before the change.
	withoutBefore
	seenWhole
)

// readChangeFilter builds a stream's filter from the URL. A caller sees only the changes to records that it
// may fetch.
func (c *call) readChangeFilter() (func(*event.Change) visibility, *problem) {
	if cause := c.caller.permit(event.OpFetch); cause != nil {
		return nil, problemOf(cause)
	}
	query, err := url.ParseQuery(c.r.URL.RawQuery)
	if err != nil {
		return nil, invalid("", "the query cannot be read: %v", err)
	}
	var templates []string
	var ops []event.Op
	for name, values := range query {
		for value := range strings.SplitSeq(strings.Join(values, ","), ",") {
			switch op := event.Op(value); {
			case name == "op" && slices.Contains(protocol.ChangeOps, op):
				ops = append(ops, op)
			case name == "op":
				return nil, invalid("op", "a change's op is one of %v, not %q", protocol.ChangeOps, clip.Short(value))
			case name != "template":
				return nil, invalid(clip.Short(name), "%s takes template and op, like ?template=Orders&op=write,update", routeChanges)
			default:
				t, p := c.watchable(value)
				if p != nil {
					return nil, p
				}
				templates = append(templates, t.Name)
			}
		}
	}
	return func(change *event.Change) visibility {
		if templates != nil && !slices.Contains(templates, change.Template) || ops != nil && !slices.Contains(ops, change.Op) {
			return unseen
		}
		return c.visibilityOf(change)
	}, nil
}

func (c *call) watchable(name string) (*template.Template, *problem) {
	t, cause := c.lookup(name)
	if cause == nil {
		_, cause = t.NewQuery(new(c.request(event.OpFetch, t.Name)))
	}
	if cause == nil && !t.Changes {
		return nil, invalid("template", "%s has no change feed; set changes = true in its template", t.Name)
	}
	return t, problemOf(cause)
}

// visibilityOf returns how much of a change the caller may see. It uses the current templates and not the
// call's snapshot, because a stream can outlast a reload.
func (c *call) visibilityOf(change *event.Change) visibility {
	t, unknown := c.current.Load().templates.Lookup(change.Template)
	if unknown != nil || !c.caller.templates.Allows(t.Name) {
		return unseen
	}
	ownDatabase := func(tenant string) bool { return c.options.Tenants[tenant] != config.Tenant{} }
	if change.Tenant != c.tenant && (t.Tenant != nil || ownDatabase(change.Tenant) || ownDatabase(c.tenant)) {
		return unseen
	}
	if grant := t.Grant(c.caller.actor, event.OpFetch); grant == template.AllRecords {
		return seenWhole
	} else if grant == template.NoRecords {
		return unseen
	}
	owns := func(record []byte) bool {
		owner, _ := rawjson.Text(rawjson.Member(record, t.Owner.Name))
		return owner == c.caller.actor.ID
	}
	created := rawjson.KindOf(change.Before) == rawjson.Null
	removed := rawjson.KindOf(change.Record) == rawjson.Null
	switch {
	case (created || owns(change.Before)) && (removed || owns(change.Record)):
		return seenWhole
	case owns(change.Record):
		return withoutBefore
	}
	return unseen
}

// followLogin ends a user's stream when the session ends, or when the user's roles or tenant change.
func (c *call) followLogin(ctx context.Context, end context.CancelCauseFunc) {
	const interval = 400 * time.Millisecond
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
		user, cause := c.logins.verify(ctx, c.caller.proof)
		if cause == nil && (!slices.Equal(user.actor.Roles, c.caller.actor.Roles) || user.tenant != c.caller.tenant) {
			cause = event.Errorf(event.CodeForbidden, "", "the user's roles have changed")
		}
		if cause != nil {
			end(cause)
		}
	}
}
