//go:build upgrade

package upgrade

import (
	"fmt"
	"testing"
)

func storeDeadLetters(t *testing.T, c *cluster, store string) stored {
	write := store + ".write"
	selection := fmt.Sprintf(`"template":"Counters_%s","code":"not_found"`, store)
	list := `{"op":"dlq.list","args":{` + selection + `}}`
	var letters []string
	for i, amount := range []int{1, 10} {
		request := increment(store, "dead", fmt.Sprint("dead-", amount), amount)
		c.send(t, write, request)
		c.awaitRecords(t, "adm", list, i+1)
		letters = append(letters, fmt.Sprintf(`{"state":"dead","key":%q,"failures":1,"body":%q}`, write, request))
	}

	answers := &recording{cluster: c}
	answers.record(t, "the letters", "adm", `{"op":"dlq.list","limit":1,"args":{`+selection+`,"full":true}}`,
		fmt.Sprintf("[%s,%s]", letters[0], letters[1]))
	answers.record(t, "their group", "adm", `{"op":"dlq.groups","args":{`+selection+`}}`, `[{"count":2}]`)

	change := func(t *testing.T) {
		t.Run("a new letter joins the group", func(t *testing.T) {
			c.send(t, write, increment(store, "dead", "dead-100", 100))
			c.awaitRecords(t, "adm", list, 3)
			expect(t, c.do(t, "adm", `{"op":"dlq.groups","args":{`+selection+`}}`), `{"records":[{"count":3}]}`)
		})
		// Each has a receipt that says it was refused, which a replay must get past.
		t.Run("a replay applies each once", func(t *testing.T) {
			createCounter(t, c, store, "dead")
			expect(t, c.first(t, "adm", `{"op":"dlq.replay","args":{`+selection+`}}`), `{"done":3}`)
			awaitCounter(t, c, store, "dead", 111)
		})
	}
	return stored{read: answers.verify, change: change}
}
