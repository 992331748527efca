//go:build mongod

package queryplans

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	amqp "github.com/rabbitmq/amqp091-go"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/beds-go/beds/internal/logs/logsearch"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	rareTrace   = "0af7651916cd43dd8448eb211c80319c"
	commonTrace = "4bf92f3577b34da6a3ce929d0e0e4736"
)

// fillLogs also fills the series, since each event has a minute of its own.
func fillLogs(t *testing.T, e *environment) {
	const logEvent = `{"event_id":"event-%04d","created":%q,"level":%q,"service":%q,"node":%q,"trace_id":%q,"parent_id":%q,"message":%q,"plan":%q}`
	var events []string
	for n := range fillCount {
		events = append(events, fmt.Sprintf(logEvent, n, pastMinute(n).Format(time.RFC3339),
			rarely(n, 0, "error", "info"),
			rarely(n, 1, "rare", "common"),
			rarely(n, 2, "rare", "common"),
			rarely(n, 3, rareTrace, commonTrace),
			rarely(n, 4, "event-0000", fmt.Sprint("absent-", n)),
			rarely(n, 5, "card declined", "order placed"),
			rarely(n, 6, "rare", "common")))
	}
	plain := nodetest.Plain(t, e.settings)
	for bundle := range slices.Chunk(events, event.MaxBundle) {
		plain.Send(event.KeyLog, amqp.Publishing{Body: []byte("[" + strings.Join(bundle, ",") + "]")})
	}
	e.awaitCount(t, "msLogs", bson.M{}, fillCount)
	e.awaitCount(t, "msLogSeries", bson.M{}, fillCount)
}

// logSearchStep searches as `beds logs` and the console do.
func logSearchStep(name string, options logsearch.Options, limit int) step {
	return step{"logs/" + name, func(t *testing.T, e *environment) {
		filter, err := options.Filter(time.Now())
		rig.Must(t, err)
		request, err := logsearch.Query(filter.Where(), limit, "-created", "-event_id")
		rig.Must(t, err)
		e.readPages(t, request)
	}}
}

var logSteps = []step{
	logSearchStep("newest first", logsearch.Options{}, 250),
	logSearchStep("by time", logsearch.Options{Since: "40h", Until: "20h"}, 250),
	logSearchStep("by level", logsearch.Options{Level: "warn"}, 20),
	logSearchStep("by a common service", logsearch.Options{Service: "common"}, 250),
	logSearchStep("by service and time", logsearch.Options{Service: "rare", Since: "40h"}, 20),
	logSearchStep("by service and level", logsearch.Options{Service: "common", Level: "error"}, 20),
	logSearchStep("by node", logsearch.Options{Node: "rare"}, 20),
	logSearchStep("by trace", logsearch.Options{Trace: rareTrace}, 20),
	logSearchStep("by field", logsearch.Options{Fields: []string{"plan=rare"}}, 20),
	logSearchStep("by text", logsearch.Options{Text: "declined"}, 20),
	pagesStep("logs/with a count", `{"op":"fetch","template":"Logger","where":{"service":"rare"},"order":["-created"],"count":true,"limit":20}`),
	pagesStep("logs/what a follower missed", `{"op":"fetch","template":"Logger","where":{"stored":{"gte":"2020-01-01T00:00:00Z"}},"order":["stored"],"limit":500}`),
	{"logs/a lineage", func(t *testing.T, e *environment) {
		fetch := func(ctx context.Context, r *event.Request) (event.Reply, error) { return e.client.Do(ctx, *r) }
		tree, err := logsearch.Trace(t.Context(), fetch, "event-0004", event.MaxLimit)
		rig.Must(t, err)
		if children := len(tree.Children["event-0000"]); children != fillCount/rareInterval {
			t.Errorf("the event has %d children", children)
		}
	}},
	{"logs/a repeated write", func(t *testing.T, e *environment) {
		for range 2 {
			e.do(t, `{"id":"log-once","op":"write","template":"Logger","data":{"service":"requested","message":"once"}}`)
		}
		e.awaitCount(t, "msLogSeries", bson.M{"counts.info%3Arequested": 1}, 1)
	}},
	{"logs/the series", func(t *testing.T, e *environment) {
		e.readPages(t, parseRequest(t, `{"op":"log.series","limit":20}`), client.OnKey(event.KeyAdmin))
	}},
}
