//go:build mongod

package queryplans

import (
	"fmt"
	"testing"

	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/pkg/event"
)

// realLetters is how many requests the nodes themselves turn into dead letters.
const realLetters = fillCount / rareInterval

// fillDeadLetters makes real letters, and buries them under older copies with another group,
// template, routing key and code.
func fillDeadLetters(t *testing.T, e *environment) {
	var updates []event.Request
	for n := range realLetters {
		updates = append(updates, parseRequest(t, `{"id":"dead-%d","op":"update","template":"Orders","key":"absent","inc":{"total":1}}`, n))
	}
	e.sendAll(t, updates)
	e.awaitCount(t, "msDeadLetters", bson.M{}, realLetters)

	letterID := func(n int) string { return fmt.Sprintf("%020x", n) }
	states := []dlq.State{dlq.Dead, dlq.Replayed, dlq.Discarded}
	multiply(t, e.collection("msDeadLetters"), func(n int) bson.M {
		return bson.M{
			"_id": letterID(n), "order": pastMinute(n).Format("20060102150405.000000") + letterID(n),
			"state": states[n%len(states)], "touched": pastMinute(n), "requests": bson.A{letterID(n)},
			"group": fmt.Sprintf("%08x", n%5), "folded": "invoices", "key": "rel.write", "code": "invalid",
		}
	})
	multiply(t, e.collection("msDeadLettersBodies"), func(n int) bson.M {
		return bson.M{"_id": letterID(n), "letter": letterID(n), "made": pastMinute(n)}
	})
}

func firstRealLetter(t *testing.T, e *environment) dlq.Letter {
	t.Helper()
	return first[dlq.Letter](t, e, `{"op":"dlq.list","args":{"template":"Orders"},"limit":1}`)
}

func letterListStep(name, selection string, limit int) step {
	return pagesStep("dead letters/list "+name, fmt.Sprintf(`{"op":"dlq.list","args":%s,"limit":%d}`, selection, limit))
}

var deadLetterSteps = []step{
	pagesStep("dead letters/groups", `{"op":"dlq.groups"}`),
	pagesStep("dead letters/groups in any state", `{"op":"dlq.groups","args":{"state":"any"}}`),
	pagesStep("dead letters/groups of a template", `{"op":"dlq.groups","args":{"template":"Orders"}}`),
	letterListStep("the dead", `{}`, 100),
	letterListStep("any state", `{"state":"any"}`, 500),
	letterListStep("by template, in full", `{"template":"Orders","full":true}`, 20),
	letterListStep("by routing key", `{"key":"rec.write"}`, 20),
	letterListStep("by code, in any state", `{"code":"not_found","state":"any"}`, 20),
	letterListStep("a large group", `{"letters":["00000001"]}`, 20),
	{"dead letters/show", func(t *testing.T, e *environment) {
		letter := firstRealLetter(t, e)
		e.do(t, `{"op":"dlq.show","args":{"letter":%q}}`, letter.ID)
		e.do(t, `{"op":"dlq.body","args":{"letter":%q}}`, letter.ID)
		e.do(t, `{"op":"dlq.list","args":{"letters":[%q,"%020x"]}}`, letter.ID, 7)
	}},
	{"dead letters/find by request", func(t *testing.T, e *environment) {
		status := first[event.RequestStatus](t, e, `{"op":"dlq.find","template":"Orders","key":"dead-7"}`)
		if status.State != event.RequestDead {
			t.Errorf("the request is %s", status.State)
		}
	}},
	{"dead letters/replay a group, which fails again", func(t *testing.T, e *environment) {
		e.readPages(t, parseRequest(t, `{"op":"dlq.replay","args":{"letters":[%q]},"limit":20}`, firstRealLetter(t, e).Group))
		e.awaitCount(t, "msDeadLetters", bson.M{"folded": "orders", "state": dlq.Dead, "revision": 2}, realLetters)
	}},
	{"dead letters/replay an edited body", func(t *testing.T, e *environment) {
		const body = `{"op":"update","key":"order-2000","inc":{"total":1}}`
		e.do(t, `{"op":"dlq.replay","args":{"letters":[%q],"body":%s}}`, firstRealLetter(t, e).ID, body)
	}},
	{"dead letters/discard", func(t *testing.T, e *environment) {
		e.readPages(t, parseRequest(t, `{"op":"dlq.discard","args":{"template":"Orders"},"limit":20}`))
		e.do(t, `{"op":"dlq.discard","args":{"all":true}}`)
	}},
}
