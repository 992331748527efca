//go:build upgrade

package upgrade

import "testing"

// TestRollingUpgrade follows docs/upgrading.md. The release stores every kind of thing; today's nodes
// then serve it, first beside the released ones and then alone.
func TestRollingUpgrade(t *testing.T) {
	forEachRelease(t, func(t *testing.T, released, today *version) {
		c := newCluster(t, released, today)
		for _, service := range services {
			c.start(t, released, service)
		}
		things := storeEverything(t, c)
		// This stage tells a wrong expectation from a broken promise.
		t.Run("the release alone", func(t *testing.T) {
			readEverything(t, things)
			runPrograms(t, c, released)
		})
		if t.Failed() {
			t.Fatal("the release does not do what this test expects of it")
		}

		// Today's nodes find messages in the queues when they first declare them.
		backlog := leaveBacklog(t, c)
		for _, service := range services {
			c.beds(t, today, "config", "check", "--for", service)
			c.start(t, today, service)
		}

		t.Run("today's pools behind the released gateway", func(t *testing.T) {
			c.serveWith(t, today, released)
			readEverything(t, things)
			runPrograms(t, c, released)
		})
		t.Run("the released backlog", backlog)

		var fromToday func(*testing.T)
		c.front = today
		t.Run("today's nodes store more", func(t *testing.T) {
			fromToday = storeForReleasedNodes(t, c)
		})
		t.Run("released pools behind today's gateway", func(t *testing.T) {
			c.serveWith(t, released, today)
			readEverything(t, things)
			t.Run("HTTP", func(t *testing.T) { useHTTP(t, c) })
			if fromToday != nil {
				t.Run("what today's nodes stored", fromToday)
			}
		})

		for _, service := range services {
			c.resume(t, nodeName(today, service))
		}
		finishTraffic := startTraffic(t, c)
		for _, service := range services {
			c.node(released, service).Stop()
		}
		t.Run("writes while both serve and the release drains", finishTraffic)

		t.Run("today's nodes alone", func(t *testing.T) {
			readEverything(t, things)
			runPrograms(t, c, released, today)
			t.Run("the cluster has no warning", func(t *testing.T) { expectOnlyDeadLetterWarnings(t, c) })
		})
		t.Run("after today's schema is applied", func(t *testing.T) {
			applySchema(t, c)
			readEverything(t, things)
		})
		t.Run("today's nodes change what was stored", func(t *testing.T) { changeEverything(t, things) })
	})
}

// runPrograms uses the cluster as programs written against the release do: over HTTP, and with the
// Go client and the CLI of each given version.
func runPrograms(t *testing.T, c *cluster, versions ...*version) {
	t.Run("HTTP", func(t *testing.T) { useHTTP(t, c) })
	for _, v := range versions {
		t.Run("Go client of "+v.name, func(t *testing.T) { useGoClient(t, c, v) })
		t.Run("CLI of "+v.name, func(t *testing.T) { useCLI(t, c, v) })
	}
}

// leaveBacklog pauses the released appServer with writes in its queues and in a retry lane.
func leaveBacklog(t *testing.T, c *cluster) func(*testing.T) {
	createQueuedCounters(t, c)
	unlock, retried := leaveRetryingWrite(t, c)
	c.pause(t, nodeName(c.released, "appserver"))
	unlock()
	queued := leaveQueuedWrites(t, c)
	return func(t *testing.T) {
		t.Run("queued writes are applied once", queued)
		t.Run("a retrying write is applied once", retried)
	}
}

// storeForReleasedNodes makes, with today's nodes, what a released node may be handed in the middle
// of an upgrade: a repeat, a record, a cursor and a login token.
func storeForReleasedNodes(t *testing.T, c *cluster) func(*testing.T) {
	answers := &recording{cluster: c}
	var repeats []func(*testing.T)
	for _, store := range stores {
		createCounter(t, c, store, "today")
		repeats = append(repeats, leaveReceipts(t, c, store+".write", []receipt{
			{"an increment on " + store, increment(store, "today", "today", 1), `{"ok":true}`},
		}))
		answers.record(t, "a record on "+store, store+".read",
			in(store, `{"op":"fetch","template":"Counters_STORE","key":"today"}`), `[{"n":1}]`)
		answers.record(t, "pages on "+store, store+".read",
			in(store, `{"op":"fetch","template":"Every_STORE","order":["code"],"limit":2}`), `[{"code":"changed"},{"code":"empty"},{"code":"full"}]`)
	}
	answers.record(t, "pages of an adopted table", "rel.read",
		`{"op":"fetch","template":"customer","where":{"id":{"lte":3}},"limit":2}`, `[{"id":1},{"id":2},{"id":3}]`)
	answers.record(t, "pages of an adopted collection", "rec.read",
		`{"op":"fetch","template":"people","order":["name"],"limit":3}`, `[{"name":"Ada"},{"name":"Bob"},{"name":"Cy"},{"name":"Di"},{"name":"Zoë"}]`)

	const email = "di@today.example"
	c.do(t, "rec.write.user", registration(email))
	token := login(t, c, email, password)

	return func(t *testing.T) {
		for _, repeat := range repeats {
			repeat(t)
		}
		answers.verify(t)
		t.Run("a token and a password log in", func(t *testing.T) {
			expect(t, verify(t, c, token), `{"ok":true}`)
			expect(t, verify(t, c, login(t, c, email, password)), `{"ok":true}`)
		})
	}
}

// expectOnlyDeadLetterWarnings checks that the upgrade has caused no warning and no dead letter.
// The only dead letters are the two on each store that storeDeadLetters made.
func expectOnlyDeadLetterWarnings(t *testing.T, c *cluster) {
	status := decode[struct{ Warnings []map[string]any }](t, c.beds(t, c.released, "status"))
	for _, warning := range status.Warnings {
		if warning["kind"] != "dead_letters" {
			t.Errorf("beds status warns: %v", warning)
		}
	}
	expect(t, c.do(t, "adm", `{"op":"dlq.groups"}`), `{"records":[{"code":"not_found","count":2},{"code":"not_found","count":2}]}`)
}
