package route

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/pkg/event"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func definition(t *testing.T, members string) (d Definition) {
	t.Helper()
	d = Definition{Name: "r", Source: Source{Keys: []string{"app.#", "chg.#"}}, Destinations: []Destination{{Queue: "q"}}}
	if strings.Contains(members, `"destinations"`) {
		d.Destinations = nil
	}
	if strings.Contains(members, `"source"`) {
		d.Source = Source{}
	}
	if err := json.Unmarshal([]byte("{"+members+"}"), &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func compiled(t *testing.T, destinations ...Destination) *Route {
	t.Helper()
	d := definition(t, "")
	d.Destinations = destinations
	r, fault := Compile(d)
	if fault != nil {
		t.Fatal(fault)
	}
	return r
}

func TestCompileNamesTheBadMember(t *testing.T) {
	t.Parallel()
	for members, want := range map[string]string{
		`"name":"a.b"`:                                                       "name must be",
		`"source":{}`:                                                        "source needs queue or keys",
		`"source":{"queue":"rel.write"}`:                                     "source.queue cannot start",
		`"source":{"queue":"log"}`:                                           "source.queue cannot start",
		`"source":{"queue":"route.other.dlq"}`:                               "source.queue cannot start",
		`"source":{"keys":["#"]}`:                                            "source.keys[0] must be a pattern",
		`"source":{"keys":["app.a","rec.write"]}`:                            "source.keys[1] must be a pattern",
		`"source":{"keys":["chg.Orders.updated"]}`:                           "can match no change",
		`"destinations":[]`:                                                  "destinations needs",
		`"destinations":[{"queue":"adm"}]`:                                   "destinations[0].queue cannot start",
		`"destinations":[{"key":"adm"}]`:                                     "destinations[0].key must be",
		`"destinations":[{"key":"chg.Orders.write"}]`:                        "destinations[0].key must be",
		`"destinations":[{"key":"requeue.adm"}]`:                             "destinations[0].key must be",
		`"destinations":[{"key":"app.*"}]`:                                   "destinations[0].key must be",
		`"destinations":[{"queue":"q","key":"log"}]`:                         "not both",
		`"destinations":[{"queue":"q","remote":"amqp://x"}]`:                 "not a URL",
		`"destinations":[{"queue":"q","when":"body.x =="}]`:                  "destinations[0].when does not compile",
		`"destinations":[{"queue":"q","headers":"1"}]`:                       "must give a map",
		`"destinations":[{"queue":"q","delay":"1s","due":"now()"}]`:          "cannot be given with delay",
		`"destinations":[{"queue":"q","delay":"-1s"}]`:                       "delay must be",
		`"destinations":[{"queue":"q","tenant":"acme"}]`:                     "only for a key that takes requests",
		`"destinations":[{"queue":"q","name":"p"},{"queue":"r","name":"p"}]`: "destinations[1].name",
		`"window":-1`:          "window must be",
		`"no_route":"discard"`: "no_route must be",
	} {
		t.Run(members, func(t *testing.T) {
			if _, fault := Compile(definition(t, members)); fault == nil || !strings.Contains(fault.Error(), want) {
				t.Errorf("%s gives %v; want %q", members, fault, want)
			}
		})
	}
}

func TestEvaluateSharesStateAndLeavesTheMessageAlone(t *testing.T) {
	t.Parallel()
	r := compiled(t,
		Destination{Queue: "q", State: `{large: body.total > 100}`, When: `state.large`, Body: `{total: body.total * 2}`, Headers: `{size: "large", old: nil}`},
		Destination{Queue: "q", When: `state.large`, Due: `body.at`},
		Destination{Queue: "rest", When: `taken == 0`, Due: `"90d"`},
	)
	const body = `{ "total": "100.50", "at": "2030-01-02T00:00:00Z" }`
	o := r.Evaluate(Message{Key: "app.a", ID: "m", Body: []byte(body), Headers: map[string]any{"old": "x", "beds-attempts": int64(2)}}, noon)
	var got []string
	for _, c := range o.Copies {
		got = append(got, fmt.Sprintln(r.Destinations[c.Destination].Name, c.ID == "m", string(c.Body), c.Headers, max(c.Due.Sub(noon), 0)))
	}
	want := `q false {"total":201.00} map[beds-hops:1 beds-route-actor:null beds-route-key:app.a size:large] 0s` + "\n" +
		`q#2 true ` + body + ` map[beds-hops:1 beds-route-key:app.a old:x] 12h0m0s` + "\n"
	if strings.Join(got, "") != want {
		t.Errorf("got %v\n%s", o.Error, strings.Join(got, ""))
	}
	if o = r.Evaluate(Message{Body: []byte(`{"total":1}`)}, noon); len(o.Copies) != 1 || !o.Copies[0].Due.Equal(noon.AddDate(0, 0, 90)) {
		t.Errorf("a small one gives %+v", o)
	}
	if o = r.Evaluate(Message{Body: []byte(`{"total":101,"at":"soon"}`)}, noon); o.Verdict != Failed || o.Copies != nil || o.Error.Field != "destinations[1].due" {
		t.Errorf("a bad time gives %+v", o)
	}
}

func TestRequestsSpeakForTheMessagesSenderAlone(t *testing.T) {
	t.Parallel()
	const (
		ada    = `"actor":{"id":"ada","roles":["user"],"source":"login"},"tenant":"acme"`
		write  = `"op":"write","template":"T"`
		copied = "body.payload"
	)
	of := func(payload string) string { return `{` + ada + `,"payload":` + payload + `}` }
	for name, c := range map[string]struct {
		to           Destination
		tenant, body string
		want         string
	}{
		"kept":               {to: Destination{Body: copied}, body: of(`{` + write + `}`), want: `{` + write + `,` + ada + `}`},
		"in a bundle":        {to: Destination{Body: copied}, body: of(`[{` + write + `,"actor":null}]`), want: `[{` + write + `,` + ada + `}]`},
		"untouched":          {body: `[ {` + write + `,` + ada + `}, {` + write + `} ]`, want: `[ {` + write + `,` + ada + `}, {` + write + `} ]`},
		"by header":          {tenant: "acme", body: `{` + write + `}`, want: `{` + write + `,"tenant":"acme"}`},
		"the author's":       {to: Destination{Body: copied, Actor: Actor{ID: "bot"}}, body: of(`{` + write + `}`), want: `{` + write + `,"actor":{"id":"bot","source":"route r"},"tenant":"acme"}`},
		"a given tenant":     {to: Destination{Tenant: "acme"}, body: `{` + write + `}`, want: `{` + write + `,"tenant":"acme"}`},
		"another tenant":     {to: Destination{Body: copied}, body: of(`{` + write + `,"tenant":"globex"}`), want: "forbidden"},
		"a tenant from data": {to: Destination{Body: copied}, body: `{"payload":{` + write + `,"tenant":"globex"}}`, want: "forbidden"},
		"not the given one":  {to: Destination{Body: copied, Tenant: "globex"}, body: of(`{` + write + `}`), want: "forbidden"},
		"two tenants":        {to: Destination{Body: copied}, tenant: "globex", body: of(`{` + write + `}`), want: "forbidden"},
		"more roles":         {to: Destination{Body: copied}, body: of(`{` + write + `,"actor":{"id":"ada","roles":["operator"]}}`), want: "forbidden"},
		"a trusted source":   {to: Destination{Body: copied}, body: of(`{` + write + `,"actor":{"id":"ada","roles":["user"],"source":"cli"}}`), want: "forbidden"},
		"an operator's op":   {to: Destination{Body: copied}, body: of(`{"op":"node.shutdown"}`), want: "forbidden"},
		"a user's op":        {body: `{"op":"user.register"}`, want: "forbidden"},
		"a tenant header":    {to: Destination{Headers: `{tenant: "globex"}`}, body: `{` + write + `}`, want: "invalid"},
		"a second key":       {to: Destination{Headers: `{BCC: "adm"}`}, body: `{` + write + `}`, want: "invalid"},
		"no request":         {body: `{"total":1}`, want: "invalid"},
	} {
		t.Run(name, func(t *testing.T) {
			m := Message{Key: "app.a", ID: "m", Body: []byte(c.body), Headers: map[string]any{}}
			c.to.Key = event.KeyRelWrite
			if c.tenant != "" {
				m.Headers["tenant"] = []byte(c.tenant)
			}
			o := compiled(t, c.to).Evaluate(m, noon)
			if o.Error != nil && string(o.Error.Code) != c.want || o.Error == nil && string(o.Copies[0].Body) != c.want {
				t.Errorf("got %v %+v; want %s", o.Error, o.Copies, c.want)
			}
		})
	}

	// The first route's new body drops the real sender, and promotes one that the message's data names.
	first := compiled(t, Destination{Queue: "q", Body: copied})
	second := compiled(t, Destination{Key: event.KeyRelWrite})
	relay := func(payload string) Outcome {
		return second.Evaluate(first.Evaluate(Message{Key: "chg.T.write", Body: []byte(of(payload))}, noon).Copies[0].Message, noon)
	}
	if o := relay(`{` + write + `}`); o.Error != nil || string(o.Copies[0].Body) != `{`+write+`,`+ada+`}` {
		t.Errorf("through two routes: %+v", o)
	}
	if o := relay(`{` + write + `,"actor":{"id":"root"}}`); o.Error == nil || o.Error.Code != event.CodeForbidden {
		t.Errorf("another actor through two routes: %+v", o)
	}
}

func TestDeriveIDRepeatsOnlyForTheSameMessageAndDestination(t *testing.T) {
	t.Parallel()
	r := compiled(t, Destination{Key: event.KeyRelWrite}, Destination{Key: event.KeyRelWrite})
	seen := map[string]bool{}
	for _, id := range []string{"a", "a", "b", "", ""} {
		for _, c := range r.Evaluate(Message{ID: id, Type: "write", Body: []byte(`{}`)}, noon).Copies {
			seen[c.ID] = true
		}
	}
	if len(seen) != 8 {
		t.Errorf("the ids are %v", seen)
	}
}

func TestTryFollowsPatternsAndHops(t *testing.T) {
	t.Parallel()
	r, _ := Compile(definition(t, `"max_hops":3,"no_route":"drop","source":{"keys":["app.*.b.#","chg.T.*"]},"destinations":[{"queue":"q","when":"headers.n != 1"}]`))
	for _, c := range []struct {
		key, headers, body string
		want               Verdict
	}{
		{"app.a.b", `{}`, `1`, Routed}, {"app.a.b.c.d", `{"beds-hops":2}`, `{"hops":9}`, Routed}, {"app.b", `{}`, `1`, Unmatched}, {"app.a.b", `{"n":1}`, `1`, Dropped},
		{"app.a.b", `{"beds-hops":3}`, `1`, TooManyHops}, {"chg.T.write", `{}`, `{"hops":3}`, TooManyHops},
	} {
		if trial, cause := r.Try(Sample{Key: c.key, Headers: []byte(c.headers), Body: []byte(c.body)}, noon); cause != nil || trial.Verdict != c.want {
			t.Errorf("%v gives %s, %v", c, trial.Verdict, cause)
		}
	}
}
