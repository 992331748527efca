//go:build upgrade

package upgrade

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"testing"
)

func storeRoutes(t *testing.T, c *cluster) stored {
	definition := `{"name":"stored","source":{"keys":["app.stored"]},
		"destinations":[{"queue":"stored-copies","when":"body.total > 10","body":"{order: body.order, deposit: decimal(body.total * 0.2, 2)}"}]}`
	c.do(t, "adm", `{"op":"route.set","args":`+definition+`}`)
	c.send(t, "app.stored", `{"order":"kept","total":5}`)
	c.awaitBacklog(t, "route.stored.no-route")

	// A route derives a request's id from the message's, so that a redelivery is applied once.
	c.do(t, "adm", `{"op":"route.set","args":{"name":"counting","source":{"queue":"to-count"},
		"destinations":[{"key":"rel.write","body":"{op: 'update', template: 'Counters_rel', key: 'routed', inc: {n: body.n}}"}]}}`)
	createCounter(t, c, "rel", "routed")
	c.sendWithID(t, "queue.to-count", "first", `{"n":1}`)
	awaitCounter(t, c, "rel", "routed", 1)

	read := func(t *testing.T) {
		t.Run("a stored route is shown", func(t *testing.T) {
			want := `{"version":1,"route":` + definition + `}`
			c.http(t, call{route: "GET /v1/routes/stored", console: true, status: http.StatusOK, want: want})
		})
		t.Run("a stored route runs", func(t *testing.T) {
			order := rand.Text()
			c.send(t, "app.stored", fmt.Sprintf(`{"order":%q,"total":"12.50"}`, order))
			expect(t, c.take(t, "stored-copies"), fmt.Sprintf(`{"order":%q,"deposit":2.50}`, order))
		})
		t.Run("a route in the configuration runs", func(t *testing.T) {
			message := fmt.Sprintf(`{"order":%q,"total":11}`, rand.Text())
			c.send(t, "app.config", message)
			expect(t, c.take(t, "config-copies"), message)
		})
	}
	change := func(t *testing.T) {
		t.Run("a redelivered message is applied once", func(t *testing.T) {
			c.sendWithID(t, "queue.to-count", "first", `{"n":1}`)
			c.sendWithID(t, "queue.to-count", "second", `{"n":10}`)
			awaitCounter(t, c, "rel", "routed", 11)
		})
		t.Run("a kept message is replayed through a changed route", func(t *testing.T) {
			c.http(t, call{
				route:   "PUT /v1/routes/stored",
				console: true,
				headers: headers{"If-Match": `"1"`},
				body:    `{"source":{"keys":["app.stored"]},"destinations":[{"queue":"stored-copies"}]}`,
				status:  http.StatusOK,
				want:    `{"version":2}`,
			})
			c.beds(t, c.today, "route", "kept", "stored", "--replay")
			expect(t, c.take(t, "stored-copies"), `{"order":"kept","total":5}`)
		})
	}
	return stored{read: read, change: change}
}
