package cli_test

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestAudit_WatchesListsAndRestoresARecord(t *testing.T) {
	t.Parallel()
	u, templates := newUser(t), t.TempDir()
	const fields = "\nchanges = true\naudit = true\n[fields]\nname = \"string\"\npin = { type = \"string\", hidden = true, required = true, default = \"none\" }"
	writeFile(t, templates, "a.toml", "name = \"Hard\"\nstore = \"rel\""+fields)
	writeFile(t, templates, "b.toml", "name = \"Soft\"\nstore = \"rec\"\nsoft_delete = true"+fields)
	writeFile(t, templates, "c.toml", "name = \"Scoped\"\nstore = \"rel\"\ntenant_scoped = true"+fields)
	s, err := u.startDev(filepath.Join(u.dir, ".beds"), "--templates", templates)
	must(t, err)
	t.Cleanup(func() { must(t, s.interrupt()) })
	history := func(t *testing.T, template string, count int) (entries []event.Change, outline string) {
		rig.Await(t, "the audit entries", func() bool {
			entries = decode[[]event.Change](t, u.ok(t, "audit", strings.ToLower(template), "k"))
			return len(entries) >= count
		})
		for _, e := range entries {
			outline += fmt.Sprint(e.Op, *e.Version, " ")
		}
		return entries, outline
	}

	watcher := u.command("watch", "Hard", "--json=false")
	output, err := watcher.StdoutPipe()
	must(t, err)
	watcher.Stderr = watcher.Stdout
	must(t, watcher.Start())
	t.Cleanup(func() { must(t, watcher.Process.Signal(os.Interrupt)); must(t, watcher.Wait()) })
	lines := bufio.NewScanner(output)
	lines.Scan()
	holds(t, lines.Text(), "Watching")

	testbed.Step(t, "an old version is restored, and a watcher sees the changes", func(t *testing.T) {
		for _, template := range []string{"Hard", "Soft"} {
			u.ok(t, "write", template, `{"id":"k","name":"Ada","pin":"s3cret"}`)
			u.ok(t, "update", template, "k", `{"name":"Bo"}`)
			u.ok(t, "delete", template, "k")
			history(t, template, 3)
			u.fails(t, "no version", "audit", template, "k", "--restore", "9")
			u.fails(t, "version_mismatch", "audit", template, "k", "--restore", "1", "--if-version", "7")
			holds(t, u.ok(t, "audit", template, "k", "--restore", "1"), `"name":"Ada"`)
		}
		lines.Scan()
		holds(t, lines.Text(), "Hard  k  v1  write", `name="Ada"`)
	})

	testbed.Step(t, "the history lists each change and no hidden value", func(t *testing.T) {
		_, outline := history(t, "Soft", 5)
		same(t, outline, "write1 update2 delete3 restore4 update5 ")
		entries, outline := history(t, "Hard", 4)
		same(t, outline, "write1 update2 delete2 write1 ")
		same(t, entries[3].Actor.Source, "cli")
		u.fails(t, entries[0].ID, "audit", "Hard", "k", "--restore", "1")
		holds(t, u.ok(t, "audit", "Hard", "k", "--restore", entries[1].ID), `"name":"Bo"`, `"version":2`)
		holds(t, u.onTerminal(t, "audit", "Hard", "k"), `name: "Ada" → "Bo"`)
		if all := u.ok(t, "audit"); strings.Contains(all, "s3cret") {
			t.Errorf("a hidden value shows in %s", all)
		}
	})

	testbed.Step(t, "a scoped record is restored for one tenant", func(t *testing.T) {
		for _, tenant := range []string{"acme", "globex"} {
			u.ok(t, "write", "Scoped", `{"id":"k"}`, "--tenant", tenant)
		}
		history(t, "Scoped", 2)
		holds(t, u.onTerminal(t, "audit", "Scoped", "k"), "  acme  ", "  globex  ")
		u.fails(t, "needs a tenant", "audit", "Scoped", "k", "--restore", "1")
		holds(t, u.ok(t, "audit", "Scoped", "k", "--restore", "1", "--tenant", "globex"), `"tenant":"globex"`)
	})

	testbed.Step(t, "a dedicated tenant's history is kept apart", func(t *testing.T) {
		u.ok(t, "update", "Hard", "k", `{"name":"Cy"}`, "--tenant", "apart")
		for lines.Scan() && !strings.Contains(lines.Text(), "Cy") {
		}
		holds(t, lines.Text(), "Hard  k (apart)  v3")
		history(t, "Hard", 6)
		informed := u.with("BEDS_TENANTS__APART__OWN_DATABASES=true")
		informed.fails(t, "no version", "audit", "Hard", "k", "--restore", "3")
		informed.fails(t, "rel.obj.tenant.apart", "schema", "apply", "--tenant", "apart")
		holds(t, informed.onTerminal(t, "schema", "plan"), "add --tenant apart")
	})
}
