package client

import (
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestRoutePicksAKeyAndAFallback(t *testing.T) {
	t.Parallel()
	c := &Client{}
	c.routes.byName.Store(&map[string]keys{
		"orders":     {read: "rel.read", write: "rel.write", dedicated: []string{"big"}},
		"logger":     {read: "adm", write: "rec.write"},
		transactions: {write: "rel.write", dedicated: []string{"big"}},
	})
	for _, test := range []struct {
		request       event.Request
		key, fallback string
	}{
		{event.Request{Op: "fetch", Template: "Orders"}, "rel.read", ""},
		{event.Request{Op: "describe", Template: "Orders"}, "rel.read", ""},
		{event.Request{Op: "write", Template: "Orders", Tenant: "small"}, "rel.write", ""},
		{event.Request{Op: "write", Template: "Orders", Tenant: "big"}, "rel.write.tenant.big", "rel.write"},
		{event.Request{Op: "bulk.export", Template: "Orders"}, "rel.write", ""},
		{event.Request{Op: "request.status", Template: "Orders"}, "rel.write", ""},
		{event.Request{Op: "nope", Template: "Orders"}, "rel.write", ""},
		{event.Request{Op: "fetch", Template: "Orders", Tier: event.TierCool, Tenant: "big"}, "mig", ""},
		{event.Request{Op: "fetch", Template: "Logger"}, "adm", ""},
		{event.Request{Op: "fetch", Template: "Users"}, "rec.read.user", ""},
		{event.Request{Op: "job.list", Template: "Users"}, "mig", ""},
		{event.Request{Op: "ping"}, "rec.read", "rel.read"},
		{event.Request{Op: "schema.plan"}, "rec.write", "rel.write"},
		{event.Request{Op: "transaction"}, "rel.write", "rec.write"},
		{event.Request{Op: "transaction", Tenant: "big"}, "rel.write.tenant.big", "rel.write"},
	} {
		key, fallback := c.route(t.Context(), &test.request)
		if key != test.key || fallback != test.fallback {
			t.Errorf("%s on %q: got %q and %q, want %q and %q", test.request.Op, test.request.Template, key, fallback, test.key, test.fallback)
		}
	}
}
