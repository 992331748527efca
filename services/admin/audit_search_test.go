package admin_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/pkg/event"
)

func TestAudit_SearchesByTemplatePattern(t *testing.T) {
	r := newLogRig(t)
	r.startAdmin()
	// The last entry has no template, like most commands.
	for at, name := range []string{"Orders", "ORDERS", "OrderLines", "Notes", ""} {
		const entry = `{"op":"audit.record","args":{"id":"%d","op":"write","template":%q,"time":"2020-01-01T00:00:00Z"}}`
		r.has(r.plain.Ask(event.KeyAdmin, fmt.Sprintf(entry, at, name)), `"ok":true`)
	}

	for _, c := range []struct{ name, where, want string }{
		{"any letter case", `{"template":{"ilike":"orders"}}`, "0 1"},
		{"a wildcard", `{"template":{"like":"Order*"}}`, "0 2"},
		{"every template", `{"template":{"like":"*"}}`, "0 1 2 3"},
		{"no template matches", `{"template":{"ilike":"absent"}}`, ""},
		{"negated", `{"not":{"template":{"ilike":"order*"}}}`, "3 4"},
		{"negated, and no template matches", `{"not":{"template":{"ilike":"absent"}}}`, "0 1 2 3 4"},
		{"one of two patterns", `{"or":[{"template":{"ilike":"absent"}},{"template":{"ilike":"notes"}}]}`, "3"},
	} {
		t.Run(c.name, func(t *testing.T) {
			request := event.Request{Op: event.OpAuditList, Where: json.RawMessage(c.where), Limit: 1, Count: true}
			var ids []string
			for page, err := range r.client.Pages(t.Context(), event.Request{Template: "Audit", Where: request.Where, Limit: 1}) {
				if err != nil {
					t.Fatal(err)
				}
				for _, record := range page.Records {
					id, _ := rawjson.Text(rawjson.Member(record, "id"))
					ids = append(ids, id)
				}
			}
			if got := strings.Join(ids, " "); got != c.want {
				t.Errorf("the pages hold %q; want %q", got, c.want)
			}
			counted, err := r.client.Do(t.Context(), request)
			if err != nil {
				t.Fatal(err)
			}
			if int(*counted.Total) != len(ids) {
				t.Errorf("the total is %d; want %d", *counted.Total, len(ids))
			}
		})
	}
}
