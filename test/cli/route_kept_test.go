package cli_test

import (
	"fmt"
	"path/filepath"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// It is not parallel: another test expects the shared stack to have no route but its own.
func TestRoute_KeptMessagesAreShownReplayedAndDiscarded(t *testing.T) {
	const definition = `{"name":"picky","source":{"keys":["app.picky.*"]},"destinations":[{"queue":"picked","when":"key == 'app.picky.%s'"}]}`
	shared.ok(t, "route", "set", fmt.Sprintf(definition, "none"))
	defer shared.ok(t, "route", "delete", "picky")
	settings, err := config.Load(config.Options{File: filepath.Join(shared.dir, ".beds", "beds.toml"), Environ: []string{}})
	must(t, err)
	plain := nodetest.Plain(t, settings)
	plain.Send("app.picky.a", amqp.Publishing{Body: []byte("wanted")})
	plain.Send("app.picky.b", amqp.Publishing{Body: []byte(`{"op":"session.login","args":{"password":"hunter2"}}`)})
	plain.Send("app.picky.a", amqp.Publishing{Body: []byte("looped"), Headers: amqp.Table{event.HeaderHops: int64(10)}})
	await := func(noRoute, tooManyHops int) {
		rig.Await(t, "the kept messages", func() bool {
			return plain.Depth("dev_route.picky.no-route") == noRoute && plain.Depth("dev_route.picky.too-many-hops") == tooManyHops
		})
	}
	await(2, 1)
	holds(t, shared.onTerminal(t, "route", "kept", "picky"), "app.picky.a", "wanted", "looped", `{"op":"session.login","redacted":true}`)
	await(2, 1)

	shared.ok(t, "route", "set", fmt.Sprintf(definition, "a"))
	holds(t, shared.ok(t, "route", "kept", "picky", "--only", "no-route", "--replay"), `"replayed":2`)
	same(t, string(plain.Take("dev_picked").Body), "wanted")
	await(1, 1)
	shared.fails(t, "every tenant's", "route", "kept", "picky", "--discard", "--tenant", "acme")
	shared.fails(t, "there is no queue", "route", "kept", "pick")
	holds(t, shared.ok(t, "route", "kept", "picky", "--discard"), `"discarded":1`)
	await(0, 0)
}
