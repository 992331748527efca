package admin_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/cluster"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/dlq"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/admin"
	"github.com/beds-go/beds/services/appserver"
)

// pageLetters makes a thousand letters take few pages, since FerretDB scans for each.
const pageLetters = 340

var bothStores = []string{"rel", "rec"}

// counters is a template that is named after its store.
func counters(store string) string {
	return fmt.Sprintf("name = %q\nstore = %q\n[fields]\nn = \"integer\"\nlabel = \"string\"\npin = { type = \"string\", hidden = true }\n", store, store)
}

// controlRig is an environment whose admin collects dead letters, with a template in each store.
type controlRig struct {
	t        *testing.T
	settings *config.Config
	plain    *nodetest.AMQP
	client   *client.Client
}

func newControlRig(t *testing.T) *controlRig {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, counters("rel"), counters("rec"))
	settings.Log.Ship, settings.Admin.CollectDeadLetters = false, true
	settings.Admin.Pools.AdminGraphBroker, settings.AppServer.Pools.MBroker = 0, 0
	return &controlRig{t, settings, nodetest.Plain(t, settings), nodetest.Client(t, settings)}
}

// step is testbed.Step with a rig that reports to the subtest.
func (r *controlRig) step(name string, test func(*testing.T, *controlRig)) {
	r.t.Helper()
	testbed.Step(r.t, name, func(t *testing.T) {
		own := *r
		own.t = t
		test(t, &own)
	})
}

func (r *controlRig) start(run nodetest.Run, name string, changes ...func(*config.Config)) *nodetest.Node {
	r.t.Helper()
	own := *r.settings
	own.ID.Node = name
	for _, change := range changes {
		change(&own)
	}
	return nodetest.Start(r.t, run, &own)
}

func (r *controlRig) startBoth() (adminNode, appNode *nodetest.Node) {
	r.t.Helper()
	return r.start(admin.Run, "adm-1"), r.start(appserver.Run, "app-1")
}

func (r *controlRig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *controlRig) writeTemplate(file, text string) {
	r.must(os.WriteFile(filepath.Join(r.settings.Templates.Dir, file), []byte(text), 0o600))
}

func (r *controlRig) request(text string) (request event.Request) {
	r.t.Helper()
	r.must(json.Unmarshal([]byte(text), &request))
	return request
}

func (r *controlRig) do(text string) event.Reply {
	r.t.Helper()
	reply, _ := r.client.Do(r.t.Context(), r.request(text))
	return reply
}

func (r *controlRig) ok(text string) event.Reply {
	r.t.Helper()
	reply := r.do(text)
	r.must(reply.Err())
	return reply
}

func (r *controlRig) send(text string) {
	r.t.Helper()
	_, err := r.client.Send(r.t.Context(), r.request(text))
	r.must(err)
}

func (r *controlRig) refused(text string, code event.Code, parts ...string) {
	r.t.Helper()
	if cause := r.do(text).Error; cause == nil || cause.Code != code {
		r.t.Errorf("%.200s: got %v, want %s", text, cause, code)
	} else {
		r.holds(cause.Message, parts...)
	}
}

func (r *controlRig) holds(text string, parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			r.t.Errorf("%q is not in %.2000s", part, text)
		}
	}
}

func command(op, args string) string {
	return fmt.Sprintf(`{"op":%q,"actor":{"id":"ada"},"args":%s}`, op, args)
}

// records gathers the records of all of an op's pages.
func records[T any](r *controlRig, op, args string) (all []T) {
	r.t.Helper()
	request := r.request(command(op, args))
	if op == "dlq.list" {
		request.Limit = pageLetters
	}
	for {
		reply, err := r.client.Do(r.t.Context(), request)
		r.must(err)
		for _, record := range reply.Records {
			all = append(all, *new(T))
			r.must(json.Unmarshal(record, &all[len(all)-1]))
		}
		request.Cursor = reply.Cursor
		if reply.Cursor == "" {
			return all
		}
	}
}

func (r *controlRig) command(op, args string) (total dlq.Counts) {
	r.t.Helper()
	for _, page := range records[dlq.Counts](r, op, args) {
		total.Done, total.TooOld, total.Commands = total.Done+page.Done, total.TooOld+page.TooOld, total.Commands+page.Commands
	}
	return total
}

func (r *controlRig) awaitDead(count int) {
	r.t.Helper()
	testbed.Eventually(r.t, fmt.Sprint(count, " dead letters"), func() bool {
		total := 0
		for _, group := range records[dlq.Group](r, "dlq.groups", `{}`) {
			total += group.Count
		}
		return total == count
	})
}

// letter waits until the request's letter has failed a number of times, and returns it in full.
func (r *controlRig) letter(requestID string, failures int) (found dlq.Letter) {
	r.t.Helper()
	testbed.Eventually(r.t, fmt.Sprintf("failure %d of %s", failures, requestID), func() bool {
		letters := records[dlq.Letter](r, "dlq.list", `{"state":"any"}`)
		at := slices.IndexFunc(letters, func(l dlq.Letter) bool { return l.RequestID == requestID && l.Failures == failures })
		if at >= 0 {
			found = letters[at]
		}
		return at >= 0
	})
	return records[dlq.Letter](r, "dlq.show", `{"letter":"`+found.ID+`"}`)[0]
}

func (r *controlRig) replay(l dlq.Letter, more string) string {
	return command("dlq.replay", `{"letters":["`+l.ID+`"]`+more+`}`)
}

// record returns a record's JSON, or "" if there is none.
func (r *controlRig) record(template, key string) string {
	r.t.Helper()
	if reply := r.do(fmt.Sprintf(`{"op":"fetch","template":%q,"key":%q}`, template, key)); reply.OK {
		return string(reply.Records[0])
	}
	return ""
}

func (r *controlRig) awaitRecord(template, key, part string) {
	r.t.Helper()
	testbed.Eventually(r.t, key+" to have "+part, func() bool { return strings.Contains(r.record(template, key), part) })
}

// awaitEnded waits until a key's pools have ended a number of requests, in whatever way.
func (r *controlRig) awaitEnded(key string, want int64) {
	r.t.Helper()
	testbed.Eventually(r.t, fmt.Sprint(want, " requests on ", key), func() bool {
		var ended int64
		for _, report := range records[cluster.Outcome](r, "node.status", `{"node":"appServer"}`) {
			for _, pool := range report.Pools {
				if pool.Key == key {
					ended += pool.Outcomes["ok"] + pool.Outcomes["replayed"] + pool.Outcomes["refused"] + pool.Outcomes["dead_lettered"]
				}
			}
		}
		return ended >= want
	})
}

// ask gets the status as the CLI does.
func (r *controlRig) ask() cluster.Status {
	r.t.Helper()
	b, err := bus.Open(r.settings.Broker, "test", zerolog.Nop())
	r.must(err)
	defer b.Close(r.t.Context())
	status, err := cluster.Ask(r.t.Context(), b)
	r.must(err)
	return status
}

func states(status cluster.Status) string {
	var words []string
	for _, report := range status.Nodes {
		words = append(words, report.Node+":"+string(report.State))
	}
	return strings.Join(words, " ")
}

func (r *controlRig) awaitStates(want string) (status cluster.Status) {
	r.t.Helper()
	testbed.Eventually(r.t, "the nodes to be "+want, func() bool { status = r.ask(); return states(status) == want })
	return status
}

func (r *controlRig) awaitWarning(kind, part string) {
	r.t.Helper()
	testbed.Eventually(r.t, "a warning of "+kind+" with "+part, func() bool {
		return slices.ContainsFunc(r.ask().Warnings, func(w cluster.Warning) bool { return w.Kind == kind && strings.Contains(w.Message, part) })
	})
}

// http returns an answer's status, Location and body as one text. Headers are names and values in turn.
func (r *controlRig) http(method, url, body string, headers ...string) string {
	r.t.Helper()
	request, err := http.NewRequestWithContext(r.t.Context(), method, "http://"+url, strings.NewReader(body))
	r.must(err)
	request.Close = true
	request.Header.Set("Content-Type", "application/json")
	for at := 0; at < len(headers); at += 2 {
		request.Header.Set(headers[at], headers[at+1])
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	r.must(err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	r.must(err)
	return fmt.Sprintf("%d %s %s", response.StatusCode, response.Header.Get("Location"), text)
}
