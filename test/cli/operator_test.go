package cli_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestOperator_FixesDeadLettersAndStopsTheStack(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	s, err := u.startDev(filepath.Join(u.dir, ".beds"))
	must(t, err)
	t.Cleanup(func() { must(t, s.interrupt()) })
	holds(t, u.onTerminal(t, "status"), "appServer", "ready", "wBroker", "dev_rel.write")

	testbed.Step(t, "a pool is paused and resumed", func(t *testing.T) {
		holds(t, u.onTerminal(t, "node", "pause", "all", "wBroker"), "rel.write")
		u.ok(t, "update", "Orders", "a", "--inc", "quantity=1", "--async")
		u.ok(t, "write", "Orders", `{"id":"b","customer":"\u001b[2J","password":"hunter2"}`, "--async")
		u.fails(t, "warning", "status", "--check")
		holds(t, u.onTerminal(t, "status"), "is paused on", "no node that answers consumes it")
		u.fails(t, "has no pool", "node", "resume", "admin", "wBroker")
		u.fails(t, "takes NODE POOL", "node", "resume", "wBroker")
		u.ok(t, "node", "resume", "appServer", "wBroker")
	})

	letters := func(code string) []dlq.Letter { return decode[[]dlq.Letter](t, u.ok(t, "dlq", "list", "--code", code)) }
	rig.Await(t, "two dead letters", func() bool { return len(decode[[]dlq.Group](t, u.ok(t, "dlq"))) == 2 })
	missing, invalid := letters("not_found")[0], letters("invalid")[0]

	testbed.Step(t, "dead letters are shown and exported without secrets", func(t *testing.T) {
		holds(t, u.onTerminal(t, "dlq"), missing.Group, "Orders")
		holds(t, u.onTerminal(t, "dlq", "show", invalid.ID), "failed", `"password":"[hidden]"`)
		u.ok(t, "dlq", "export", "--out", "letters.jsonl")
		exported, err := os.ReadFile(filepath.Join(u.dir, "letters.jsonl"))
		must(t, err)
		if strings.Count(string(exported), "\n") != 2 || strings.Contains(string(exported), "hunter2") {
			t.Errorf("the export is %s", exported)
		}
	})

	testbed.Step(t, "dead letters are edited, replayed and discarded", func(t *testing.T) {
		u.fails(t, "--all", "dlq", "discard")
		u.fails(t, "--template is empty", "dlq", "discard", "--all", "--template", "")
		edited := strings.NewReplacer(`,"password":"[hidden]"`, "", `"id":"b"`, `"id":"a"`).Replace(u.ok(t, "dlq", "show", invalid.ID, "--body"))
		u.ok(t, "dlq", "replay", invalid.ID, "--body", writeFile(t, u.dir, "body.json", "\ufeff"+edited+"\r\n"))
		rig.Await(t, "the edited write", func() bool { _, _, err := u.run("fetch", "Orders", "a"); return err == nil })
		holds(t, u.onTerminal(t, "dlq", "replay", missing.Group), "Replayed 1 dead letter.")
		rig.Await(t, "the replayed update", func() bool { return strings.Contains(u.ok(t, "fetch", "Orders", "a"), `"quantity":1`) })
		holds(t, u.onTerminal(t, "dlq"), "No dead letters.")
		same(t, decode[dlq.Counts](t, u.ok(t, "dlq", "discard", "--all", "--state", "replayed")).Done, 2)
	})

	testbed.Step(t, "nodes are shut down", func(t *testing.T) {
		u.ok(t, "node", "shutdown", "admin")
		rig.Await(t, "a status without admin", func() bool { return len(decode[cluster.Status](t, u.ok(t, "status")).Nodes) == 3 })
		holds(t, u.onTerminal(t, "status"), "no admin is running")
		u.ok(t, "node", "shutdown", "all")
		<-s.ended
		holds(t, s.output.String(), "admin was shut down by an operator", "Stopped. The data is kept.")
	})
}
