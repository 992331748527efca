package cli_test

import (
	"os"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/testbed"
)

func messages(t *testing.T, output string) string {
	t.Helper()
	var events reply
	for line := range strings.Lines(output) {
		if strings.HasSuffix(line, "\n") {
			events.Records = append(events.Records, decode[record](t, line))
		}
	}
	return events.column("message")
}

func TestLogs_ShowTheNewestMatchesOldestFirst(t *testing.T) {
	t.Parallel()
	shared.typing(`
		{"service":"shop","node":"a","level":"error","created":"2020-01-03T00:00:00Z","message":"three*","order":7,"why":"a b"}
		{"service":"shop","node":"a","level":"debug","created":"2020-01-01T00:00:00Z","message":"one"}
		{"service":"shop","node":"b","level":"warn","created":"2020-01-02T00:00:00Z","message":"Two"}
		{"service":"shop","node":"b","message":"now"}`).ok(t, "write", "Logger")
	for flags, want := range map[string]string{
		"":                   "one Two three* now",
		"-n 2":               "three* now",
		"--level WARNING":    "Two three*",
		"--node a":           "one three*",
		"--since 1h":         "now",
		"--grep tWO":         "Two",
		"--grep *":           "three*",
		"--until 2020-01-02": "one",
		"--since 2020-01-02 --until 2020-01-03T01:00:01+01:00": "Two three*",
	} {
		if got := messages(t, shared.ok(t, strings.Fields("logs --service shop "+flags)...)); got != want {
			t.Errorf("%q gave %q, want %q", flags, got, want)
		}
	}
	same(t, shared.onTerminal(t, "logs", "--service", "shop", "--level", "error"), `2020-01-03 00:00:00.000 ERROR shop: three* order=7 why="a b" node=a`+"\n")
	testbed.Eventually(t, "every node's own logs", func() bool {
		return strings.Count(shared.ok(t, "logs", "--grep", "7/7"), "\n") == 4
	})
}

func TestLogs_FollowShowsEachMatchingEventOnce(t *testing.T) {
	t.Parallel()
	log := func(id, level string) {
		shared.ok(t, "write", "Logger", `{"service":"tail","event_id":"`+id+`","message":"`+id+`","level":"`+level+`","till":3}`)
	}
	log("stored", "warn")
	var output transcript
	follower := shared.command("logs", "-f", "--service", "tail", "--level", "warn", "--field", "till=3")
	follower.Stdout = &output
	must(t, follower.Start())
	t.Cleanup(func() { _ = follower.Process.Kill() })
	testbed.Eventually(t, "the stored event", func() bool { return messages(t, output.String()) != "" })

	log("stored", "warn")
	log("quiet", "info")
	shared.ok(t, "write", "Logger", `{"service":"tail","message":"elsewhere","level":"warn","till":4}`)
	log("live", "error")
	testbed.Eventually(t, "the live event", func() bool { return strings.HasSuffix(messages(t, output.String()), "live") })
	must(t, follower.Process.Signal(os.Interrupt))
	must(t, follower.Wait())
	same(t, messages(t, output.String()), "stored live")
}

func TestLogs_ShippedLinesAreSearchedCountedAndShownAsATree(t *testing.T) {
	t.Parallel()
	const traceID = "4bf92f3577b34da6a3ce929d0e0e4736"
	file := writeFile(t, t.TempDir(), "till.log", "\ufeff"+strings.Join([]string{
		`{"event_id":"t-root","msg":"sale","order":{"id":7},"traceparent":"00-` + traceID + `-00f067aa0ba902b7-01"}`,
		`{"event_id":"t-pay","parent_id":"t-root","message":"pay","level":"ERROR+2","order":{"id":7},"card":"a,b"}`,
		`{"event_id":"t-retry","parent_id":"t-pay","message":"retry"}`,
		`{"event_id":"t-ship","parent_id":"t-root","message":"ship","order":{"id":8}}`,
		`{"event_id":"t-loop","parent_id":"t-loop","message":"loop"}`,
		`{"event_id":"t-orphan","parent_id":"t-gone","message":"orphan"}`,
		"", "plain",
	}, "\r\n"))
	for range 2 {
		same(t, shared.ok(t, "logs", "ship", file, "--id", "till"), `{"shipped":7}`+"\n")
	}
	shared.typing("last\n").ok(t, "logs", "ship", "--service", "till.log", "--level", "warn")
	testbed.Eventually(t, "the events and their counts", func() bool {
		return strings.Contains(shared.ok(t, "logs", "series", "--service", "till.log"), `"warn"`) &&
			strings.Count(shared.ok(t, "logs", "--service", "till.log"), "\n") == 8
	})
	holds(t, shared.ok(t, "logs", "series", "--service", "till.log", "--step", "3650d"), `"level":"info","count":6}`, `"level":"error","count":1}`)
	holds(t, strings.Join(strings.Fields(shared.onTerminal(t, "logs", "series", "--service", "till.log", "--step", "3650d", "--level", "warn")), " "),
		"time service warn error fatal", "till.log 1 1 -")

	same(t, messages(t, shared.ok(t, "logs", "--field", "order.id=7", "--level", "error")), "pay")
	same(t, messages(t, shared.ok(t, "logs", "--field", "order.id=7", "--field", "card=a,b")), "pay")
	same(t, messages(t, shared.ok(t, "logs", "--trace", traceID)), "sale")
	for id, want := range map[string]string{"t-retry": "sale pay retry ship", "t-loop": "loop", "t-gone": "orphan", "t-orphan": "orphan"} {
		same(t, messages(t, shared.ok(t, "logs", "tree", id)), want)
	}
	holds(t, shared.onTerminal(t, "logs", "tree", "t-retry"), "\n├─ ", "\n│  └─ ", "event_id=t-retry  <--\n└─ ")

	shared.fails(t, "no log event has", "logs", "tree", "t-none")
	shared.fails(t, "like order.id=1042", "logs", "--field", "order")
	shared.fails(t, "whole minutes", "logs", "series", "--step", "90s")
	shared.fails(t, "line 1 cannot be read", "logs", "ship", t.TempDir())
	shared.with("BEDS_BROKER__EXCHANGE_PREFIX=none.").fails(t, "from 1 on may not have been delivered", "logs", "ship", file, "--timeout", "2s")
}
