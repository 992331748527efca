package cli_test

import (
	"path/filepath"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestRoute_IsTriedSetShownAndDeleted(t *testing.T) {
	t.Parallel()
	alone := newUser(t)
	file := writeFile(t, alone.dir, "routes.toml", `[[routes]]
name = "mail"
source = { keys = ["app.mail.*"] }
no_route = "drop"
destinations = [{ queue = "outbox", when = 'headers.urgent && body.n > 1', body = '{n: body.n + 1}', delay = "10s" }, { queue = "never", when = 'false' }]`)
	const body = `{"n":9007199254740993}`
	holds(t, alone.onTerminal(t, "route", "test", "mail", "--file", file, "--key", "app.mail.sent", "--header", "urgent=true", body),
		"in 10s", `{"n":9007199254740994}`, "does not take it")
	alone.fails(t, "needs a key", "route", "test", "mail", "--file", file, body)
	alone.fails(t, "cannot fetch n from string", "route", "test", "mail", "--file", file, "--key", "app.mail.sent", "--header", "urgent=true", "not JSON")
	alone.fails(t, "source.queue cannot start", "route", "set", `{"name":"spy","source":{"queue":"rel.write"},"destinations":[{"queue":"q"}]}`)

	holds(t, shared.onTerminal(t, "route", "set", `{"name":"deaf","source":{"keys":["chg.Notes.*"]},"destinations":[{"queue":"never"}]}`), "troubled", "named Notes", "changes = true")
	shared.ok(t, "route", "delete", "deaf")

	holds(t, shared.onTerminal(t, "route", "set", file), "mail", "stored", "outbox, never")
	shown := shared.ok(t, "route", "show", "mail")
	same(t, decode[[]route.Status](t, shared.typing(shown).ok(t, "route", "set", "-"))[0].Version, 1)
	shared.fails(t, "at version 1", "route", "set", file, "--if-version", "0")
	same(t, decode[route.Trial](t, shared.ok(t, "route", "test", "mail", "--key", "app.mail.sent", "--header", "urgent=false", body)).Verdict, route.Dropped)
	holds(t, shared.onTerminal(t, "route", "show", "mail"), "running", "no_route drop", "evaluation")

	shared.ok(t, "node", "pause", "segundo", "route.mail")
	rig.Await(t, "a rebuild", func() bool { _, _, err := shared.run("queue", "rebuild", "route.mail"); return err == nil })
	settings, err := config.Load(config.Options{File: filepath.Join(shared.dir, ".beds", "beds.toml"), Environ: []string{}})
	must(t, err)
	nodetest.Plain(t, settings).Send("app.mail.sent", amqp.Publishing{})
	holds(t, shared.onTerminal(t, "route", "delete", "mail"), "Deleted the route mail.", "1 message waiting")
	holds(t, shared.onTerminal(t, "route", "list"), "No routes.")
	shared.fails(t, "there is no route", "route", "delete", "mail")
}
