package system

import (
	"fmt"
	"slices"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestQueues_DeadLetterAMalformedBodyAndRetryATransientFault(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Rel.LockWait = config.Duration(time.Second)
	settings.Broker.RetryDelays = slices.Repeat(settings.Broker.RetryDelays, 30)
	rig.Start(t, rig.AppServer, settings)

	t.Run("malformed", func(t *testing.T) {
		plain := nodetest.Plain(t, settings)
		const body = `{"op": "write", "template": `
		for _, key := range []string{event.KeyRecWrite, event.KeyRelWrite} {
			plain.Send(key, amqp.Publishing{Body: []byte(body)})
			letter := plain.Take("dev_" + key + ".dlq")
			if string(letter.Body) != body || letter.Headers["beds-code"] != "invalid" {
				t.Errorf("the dead letter is %s, with %v", letter.Body, letter.Headers)
			}
			contains(t, fmt.Sprint(letter.Headers["beds-reason"]), "the body is not JSON")
			contains(t, plain.Ask(key, `{"op":"ping"}`), `"ok":true`)
		}
	})

	t.Run("passing", func(t *testing.T) {
		caller, db := nodetest.Plain(t, settings), rig.SQL(t, settings.Rel)
		contains(t, caller.Ask(event.KeyRelWrite, `{"op":"write","template":"Orders","key":"o","data":{"customer":"Ada","quantity":1}}`), `"ok":true`)
		// The watcher gets a copy of whatever returns from a delay lane.
		watcher := nodetest.Plain(t, settings)
		rig.Must(t, watcher.QueueBind(watcher.ReplyTo, "requeue.rel.write", event.Exchange, false, nil))

		release := rig.Lock(t, db, "SELECT id FROM msOrders")
		caller.Send(event.KeyRelWrite, amqp.Publishing{ReplyTo: caller.ReplyTo, Body: jsonf(`{"id":"more","op":"update","template":"Orders","key":"o","inc":{"quantity":1}}`)})
		returned := watcher.Next()
		release()

		if lane := returned.Headers["x-first-death-queue"]; lane != "dev_rel.write.retry" {
			t.Errorf("the request came back from %v", lane)
		}
		contains(t, fmt.Sprint(returned.Headers["beds-reason"]), "Lock wait timeout")
		contains(t, string(caller.Next().Body), `"id":"more"`, `"ok":true`)
		if got := rig.Column[int](t, db, "SELECT quantity FROM msOrders"); !slices.Equal(got, []int{2}) {
			t.Errorf("the quantity is %v; want 2", got)
		}
		noDeadLetters(t, settings, event.KeyRelWrite)
	})
}
