package admin_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin"
	"github.com/beds-go/beds/services/appserver"
)

// logRig is an environment whose nodes ship no logs of their own, and have no side pools, unless a test asks.
type logRig struct {
	t        *testing.T
	settings *config.Config
	plain    *nodetest.AMQP
	client   *client.Client
}

func newLogRig(t *testing.T) *logRig {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Log.Ship, settings.Admin.Pools.AdminGraphBroker, settings.AppServer.Stores = false, 0, []string{"rec"}
	return &logRig{t, settings, nodetest.Plain(t, settings), nodetest.Client(t, settings)}
}

func (r *logRig) startAdmin() *nodetest.Node { return nodetest.Start(r.t, admin.Run, r.settings) }
func (r *logRig) startAppServer() *nodetest.Node {
	return nodetest.Start(r.t, appserver.Run, r.settings)
}

func (r *logRig) send(messageID, body string) {
	r.plain.Send(event.KeyLog, amqp.Publishing{MessageId: messageID, Body: []byte(body)})
}

func (r *logRig) fetch(request event.Request) event.Reply {
	r.t.Helper()
	request.Op, request.Template = event.OpFetch, "Logger"
	reply, err := r.client.Do(r.t.Context(), request, client.OnKey(event.KeyAdmin))
	if err != nil {
		r.t.Fatal(err)
	}
	return reply
}

// column joins a field of the events that match, in the order of their ids.
func (r *logRig) column(field, where string) string {
	r.t.Helper()
	var texts []string
	for _, record := range r.fetch(event.Request{Where: json.RawMessage(where)}).Records {
		text, _ := rawjson.Text(rawjson.Member(record, field))
		texts = append(texts, text)
	}
	return strings.Join(texts, " ")
}

func (r *logRig) awaitColumn(field, where, want string) {
	r.t.Helper()
	testbed.Eventually(r.t, field+" of "+where+" to be "+want, func() bool { return r.column(field, where) == want })
}

func (r *logRig) has(text string, parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			r.t.Errorf("%q is not in %s", part, text)
		}
	}
}

func (r *logRig) noDeadLetters(keys ...string) {
	r.t.Helper()
	for _, key := range keys {
		if depth := r.plain.Depth("dev_" + key + ".dlq"); depth != 0 {
			r.t.Errorf("%s has %d dead letters", key, depth)
		}
	}
}

// call returns the body of an HTTP answer. Headers are names and values in turn.
func (r *logRig) call(method, url, body string, headers ...string) string {
	r.t.Helper()
	request, err := http.NewRequestWithContext(r.t.Context(), method, "http://"+url, strings.NewReader(body))
	if err != nil {
		r.t.Fatal(err)
	}
	request.Close = true
	for at := 0; at < len(headers); at += 2 {
		request.Header.Set(headers[at], headers[at+1])
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		r.t.Fatal(err)
	}
	return string(text)
}

// metric sums, over the nodes, the samples whose lines start with a prefix.
func (r *logRig) metric(prefix string, nodes ...*nodetest.Node) (sum int) {
	for _, n := range nodes {
		for line := range strings.Lines(r.call("GET", n.Ops+"/metrics", "")) {
			if strings.HasPrefix(line, prefix) {
				value, _ := strconv.Atoi(strings.TrimSpace(line[strings.LastIndexByte(line, ' '):]))
				sum += value
			}
		}
	}
	return sum
}

// awaitOutcomes waits until a pool has ended that many tasks with one outcome.
func (r *logRig) awaitOutcomes(pool, outcome string, want int, nodes ...*nodetest.Node) {
	r.t.Helper()
	testbed.Eventually(r.t, pool+" to end "+strconv.Itoa(want)+" tasks as "+outcome, func() bool {
		return r.metric(`beds_requests_total{outcome="`+outcome+`",pool="`+pool+`"`, nodes...) == want
	})
}
