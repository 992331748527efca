package gateway

import (
	"bufio"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// rig is a gateway on a real RabbitMQ with no pools: what it sends stays in a queue for the test
// to read. rec.read has no queue. The calls that need replies are tested with appServer.
type rig struct {
	*httptest.Server
	t        *testing.T
	gateway  *gateway
	registry *prometheus.Registry
	queue    <-chan amqp.Delivery
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func newRig(t *testing.T, adjust ...func(*config.AppServer)) *rig {
	t.Helper()
	t.Parallel()
	url := testbed.AMQP(t)
	conn := must(amqp.Dial(url))(t)
	t.Cleanup(func() { _ = conn.Close() })
	channel := must(conn.Channel())(t)
	err := channel.ExchangeDeclare(event.Exchange, "topic", true, false, false, false, nil)
	queue := must(channel.QueueDeclare("", false, false, true, false, nil))(t)
	for _, key := range []string{event.KeyRelRead, event.KeyRelWrite, event.KeyRecWrite} {
		if err == nil {
			err = channel.QueueBind(queue.Name, key, event.Exchange, false, nil)
		}
	}
	if err != nil {
		t.Fatal(err)
	}

	templates := must(template.Load(config.Templates{}.FS(), "templates", "ms"))(t)
	routes := func(r *event.Request) string {
		store := template.Rec
		if r.Template == "Orders" {
			store = template.Rel
		}
		if r.Op == event.OpFetch {
			return store.ReadKey()
		}
		return store.WriteKey()
	}
	c := must(client.Dial(t.Context(), client.Config{URLs: []string{url}, RoutingKey: routes, Attempts: 1, ConfirmTimeout: time.Minute}))(t)
	t.Cleanup(c.Close)
	settings := config.Default().AppServer
	settings.RequestTimeout = config.Duration(time.Minute)
	for _, change := range adjust {
		change(&settings)
	}
	r := &rig{t: t, registry: prometheus.NewRegistry(), queue: must(channel.Consume(queue.Name, "", true, false, false, false, nil))(t)}
	server := must(New(Options{Client: c, Templates: templates, Config: settings, Log: zerolog.Nop(), Metrics: r.registry}))(t)
	r.gateway, r.Server = server.Handler.(*gateway), httptest.NewUnstartedServer(nil)
	r.Config = server
	r.Start()
	t.Cleanup(r.Close)
	return r
}

const (
	shopKey = "shop-key-for-tests"
	asShop  = "Authorization: Bearer " + shopKey
	async   = "Prefer: respond-async"
	ada     = `{"customer":"Ada"}`
)

func withKeys(a *config.AppServer) {
	a.Keys = map[string]config.APIKey{
		"shop":  {Key: shopKey, Templates: config.Scope{"orders"}, Operations: config.Scope{"fetch", "write"}, Roles: []string{"support"}},
		"other": {Key: "other-key-for-tests", Templates: config.Scope{"*"}, Operations: config.Scope{"*"}},
	}
}

type answer struct {
	status int
	header http.Header
	body   string
}

func (a answer) text(name string) string {
	text, _ := rawjson.Text(rawjson.Member([]byte(a.body), name))
	return text
}

// call takes a line like "GET /path", and headers like "Name: value".
func (r *rig) call(line, body string, headers ...string) answer {
	r.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	request := must(http.NewRequestWithContext(r.t.Context(), method, r.URL+path, strings.NewReader(body)))(r.t)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
		if name == "Host" {
			request.Host = value
		}
	}
	return r.read(r.Client().Do(request))
}

// open sends the start of a POST to Orders, for what an HTTP client would not do.
func (r *rig) open(rest string) net.Conn {
	r.t.Helper()
	conn := must(net.Dial("tcp", r.Listener.Addr().String()))(r.t)
	r.t.Cleanup(func() { _ = conn.Close() })
	must(io.WriteString(conn, "POST /v1/data/Orders HTTP/1.1\r\nHost: localhost\r\n"+rest))(r.t)
	return conn
}

func (r *rig) answerOn(conn net.Conn) answer {
	r.t.Helper()
	return r.read(http.ReadResponse(bufio.NewReader(conn), nil))
}

func (r *rig) read(response *http.Response, err error) answer {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
	defer response.Body.Close()
	return answer{response.StatusCode, response.Header, strings.TrimSpace(string(must(io.ReadAll(response.Body))(r.t)))}
}

func (r *rig) wantProblem(what string, a answer, status int, code event.Code, field string) {
	r.t.Helper()
	if a.status != status || a.text("code") != string(code) || a.text("field") != field ||
		a.header.Get("Content-Type") != problemType || a.text("detail") == "" || !json.Valid([]byte(a.body)) {
		r.t.Errorf("%.100s: got %d %s; want %d %s on %q", what, a.status, a.body, status, code, field)
	}
}

// sent returns the next requests to reach RabbitMQ, each after its routing key, by id.
func (r *rig) sent(count int) map[string]string {
	r.t.Helper()
	requests := map[string]string{}
	for len(requests) < count {
		select {
		case delivery := <-r.queue:
			bundle := delivery.Body
			if rawjson.KindOf(bundle) == rawjson.Object {
				bundle = rawjson.Join([][]byte{bundle})
			}
			for text := range rawjson.Elements(bundle) {
				id, _ := rawjson.Text(rawjson.Member(text, "id"))
				requests[id] = delivery.RoutingKey + " " + string(without(text, []string{"id"}))
			}
		case <-time.After(time.Minute):
			r.t.Fatalf("only %v reached RabbitMQ", requests)
		}
	}
	return requests
}

// outcomes spells replies as "id=ok" or "id=code/field".
func (r *rig) outcomes(array []byte) string {
	r.t.Helper()
	var replies []event.Reply
	if err := json.Unmarshal(array, &replies); err != nil {
		r.t.Fatalf("%s: %v", array, err)
	}
	words := make([]string, len(replies))
	for at, reply := range replies {
		words[at] = reply.ID + "=ok"
		if !reply.OK {
			words[at] = reply.ID + "=" + string(reply.Error.Code) + "/" + reply.Error.Field
		}
	}
	return strings.Join(words, " ")
}
