package intake

import (
	"testing"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const notes = `
name = "Notes"
store = "rel"
[fields]
title = { type = "string" }
`

func outcome(d Decision) string {
	switch {
	case d.Serve:
		return "serve"
	case d.key != "":
		return "to " + d.key
	case d.reply.Error != nil:
		return "refuse " + d.reply.Error.Field
	}
	return "answer"
}

func TestAdmit(t *testing.T) {
	t.Parallel()
	templates, err := template.Parse(map[string]string{"Notes.toml": notes}, "ms")
	if err != nil {
		t.Fatal(err)
	}
	for name, test := range map[string]struct {
		key, lane string
		request   event.Request
		want      string
	}{
		"serves its own":                    {"rel.write", "", event.Request{Op: "write", Template: "Notes"}, "serve"},
		"serves a tenant on its lane":       {"rel.read", "big", event.Request{Op: "fetch", Template: "Notes", Tenant: "big"}, "serve"},
		"serves a transaction":              {"rel.write", "", event.Request{Op: "transaction"}, "serve"},
		"serves a schema op":                {"rec.obj", "", event.Request{Op: "schema.plan", Template: "Users"}, "serve"},
		"answers describe":                  {"rec.write", "big", event.Request{Op: "describe"}, "answer"},
		"hands over a read":                 {"rec.write", "", event.Request{Op: "request.status", Template: "Notes"}, "to rel.read"},
		"hands over bulk work":              {"rel.read", "", event.Request{Op: "bulk.export", Template: "Notes"}, "to rel.obj"},
		"hands over a schema op":            {"rec.read", "", event.Request{Op: "schema.apply", Tenant: "big"}, "to rec.obj.tenant.big"},
		"hands over a dedicated tenant":     {"rel.write", "", event.Request{Op: "write", Template: "Notes", Tenant: "big"}, "to rel.write.tenant.big"},
		"hands back another tenant":         {"rel.write", "big", event.Request{Op: "write", Template: "Notes", Tenant: "small"}, "to rel.write"},
		"hands over a tenant's transaction": {"rel.write", "", event.Request{Op: "transaction", Tenant: "big"}, "to rel.write.tenant.big"},
		"hands over a built-in template":    {"rec.read", "", event.Request{Op: "fetch", Template: "Users"}, "to rec.read.user"},
		"hands over a fetch of the logs":    {"rec.read", "", event.Request{Op: "fetch", Template: "Logger", Tenant: "big"}, "to adm"},
		"refuses an unknown op":             {"rel.write", "", event.Request{Op: "nope", Template: "Notes"}, "refuse op"},
		"refuses an unknown template":       {"rel.read", "", event.Request{Op: "fetch", Template: "Nope"}, "refuse template"},
		"refuses a change to the logs":      {"rec.write", "", event.Request{Op: "delete", Template: "Logger"}, "refuse op"},
		"refuses no tenant on a lane":       {"rel.write", "big", event.Request{Op: "write", Template: "Notes"}, "refuse tenant"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			in := Intake{Templates: templates, Key: test.key, Tenant: test.lane, Dedicated: []string{"big"}}
			if got := outcome(in.Admit(&test.request)); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}
