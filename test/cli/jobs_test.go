package cli_test

import (
	"path/filepath"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestJobs_WarehouseImportAndRestoreRecords(t *testing.T) {
	t.Parallel()
	u := shared
	const mine = "customer=eq.warehoused"
	u.ok(t, "write", "Orders", `{"id":"warehoused","customer":"warehoused","total":12.5}`)
	before := u.reply(t, "fetch", "Orders", mine).column("updated")
	u.fails(t, "say which records", "warehouse", "run", "Orders")
	u.fails(t, "is no filter", "warehouse", "restore", "Orders", "warehoused")
	u.fails(t, "to leave it out; use --map SOURCE=TARGET or --skip FIELD", "migrate", "Orders", "Notes", "--skip", "note")
	u.fails(t, "no rollup", "consolidate", "Orders")

	ticket := decode[event.Job](t, u.ok(t, "warehouse", "run", "Orders", mine, "--older-than", "0s", "--no-wait")).ID
	holds(t, u.onTerminal(t, "jobs", "wait", ticket), "done", "written  1")
	holds(t, u.onTerminal(t, "jobs", "--template", "orders"), ticket, "warehouse.run")
	u.fails(t, "ended already", "jobs", "cancel", ticket)
	same(t, u.reply(t, "fetch", "Orders", mine).column("updated"), "")
	same(t, u.reply(t, "fetch", "Orders", mine, "tier=cool").column("updated"), before)
	holds(t, u.ok(t, "export", "Orders", mine, "tier=cool"), "12.50")

	archive := decode[event.Job](t, u.ok(t, "warehouse", "run", "Orders", mine, "--to", "cold")).Archives[0]
	u.ok(t, "import", "Orders", filepath.Join(archive, "00000001.jsonl.gz"))
	same(t, u.reply(t, "fetch", "Orders", mine).column("updated"), before)
	same(t, decode[event.Job](t, u.ok(t, "warehouse", "restore", "Orders", mine)).Written, 1)
}
