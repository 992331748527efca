package admin_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestAudit_RetentionGoesByWhenAnEntryWasStored(t *testing.T) {
	const retention = 2 * time.Second
	r := newLogRig(t)
	r.settings.Admin.AuditRetention = config.Duration(retention)
	r.startAdmin()
	sent := map[string]time.Time{}
	store := func(id, year string) {
		sent[id] = time.Now()
		r.has(r.plain.Ask(event.KeyAdmin, `{"op":"audit.record","args":{"id":"`+id+`","op":"write","time":"`+year+`-01-01T00:00:00Z"}}`), `"ok":true`)
	}

	store("dated-ahead", "2999")
	testbed.Eventually(t, "the first entry to be removed", func() bool {
		store(fmt.Sprintf("dated-long-ago-%04d", len(sent)), "2001")
		trail := r.plain.Ask(event.KeyAdmin, `{"op":"audit.list","limit":1000}`)
		r.has(trail, `"ok":true`)
		for id, at := range sent {
			if age := time.Since(at); age < retention && !strings.Contains(trail, id) {
				t.Fatalf("%s was removed after %s", id, age)
			}
		}
		return !strings.Contains(trail, "dated-ahead")
	})
}
