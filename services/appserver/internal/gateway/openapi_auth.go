package gateway

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

func (d *document) addAuth() {
	text := typed("string")
	when := &schema{Type: types{"string"}, Format: "date-time"}
	schemas := d.Components.Schemas
	schemas["BEDS.User"] = recordSchema(template.Users, returned)
	schemas["BEDS.Sessions"] = pageSchema(recordSchema(template.Sessions, returned))
	schemas["BEDS.Session"] = objectOf(map[string]*schema{
		"id": text, "token": text, "user_id": text, "roles": arrayOf(text), "tenant": text, "expires": when, "idle_expires": when,
	}, "id", "token", "user_id", "roles", "expires", "idle_expires")

	for route, actions := range authActions {
		for method, a := range actions {
			d.add(string(route), method, a.operation())
		}
	}
}

func (a authAction) operation() *operation {
	o := &operation{ID: string(a.op), Summary: a.summary, Tags: []string{"auth"}, Security: &[]map[string][]string{{"bearer": {}}}}
	if a.public && a.op != event.OpSessionRefresh {
		o.Security = &[]map[string][]string{}
	}
	answer := response{Description: "Done."}
	if a.gives != "" {
		answer = gives("Done.", ref(a.gives))
	}
	o.Responses = map[string]response{strconv.Itoa(cmp.Or(a.status, http.StatusOK)): answer}
	if a.takesBody() {
		body := objectOf(map[string]*schema{}, a.required...)
		for _, name := range slices.Concat(a.required, a.optional) {
			body.Properties[name] = typed("string")
			if name == "profile" {
				body.Properties[name] = &schema{Description: "Any JSON, kept exactly."}
			}
		}
		o.RequestBody = takes(body)
	}
	return o
}
