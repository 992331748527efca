package store_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// fataler is what testing.T and rapid.T share.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

// subject is one template in one store.
type subject struct {
	t        *testing.T
	kind     template.Store
	settings *config.Config
	store.Store
	template *template.Template
}

// eachStore is the conformance suite's loop: every test runs unchanged on both stores.
func eachStore(t *testing.T, declaration string, test func(*testing.T, *subject)) {
	t.Parallel()
	for _, kind := range []template.Store{template.Rel, template.Rec} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			test(t, newSubject(t, kind, declaration))
		})
	}
}

func newSubject(t *testing.T, kind template.Store, declaration string) *subject {
	s := &subject{t: t, kind: kind, settings: config.Default()}
	if kind == template.Rel {
		s.settings.Rel.DSN = config.Secret(testbed.MariaDB(t))
	} else {
		uri, database := testbed.MongoDB(t)
		s.settings.Rec = config.Rec{URI: config.Secret(uri), Database: database}
	}
	opened := s.another(declaration)
	if kind == template.Rec && *sharded {
		opened.shardByID()
	}
	return opened
}

// another opens the same database as a second node would.
func (s *subject) another(declaration string) *subject {
	s.t.Helper()
	other := s.unprobed(declaration)
	if err := other.Probe(s.t.Context()); err != nil {
		s.t.Fatal(err)
	}
	return other
}

func (s *subject) unprobed(declaration string) *subject {
	s.t.Helper()
	dir := nodetest.Templates(s.t, fmt.Sprintf("name = \"Things\"\nstore = %q\n%s", s.kind, declaration))
	set, err := template.Load(os.DirFS(dir), dir, "ms")
	if err != nil {
		s.t.Fatal(err)
	}
	other := &subject{t: s.t, kind: s.kind, settings: s.settings, template: set.In(s.kind)[0]}
	if s.kind == template.Rel {
		other.Store, err = rel.Open(s.settings.Rel, set.In(s.kind), func(error) {})
	} else {
		other.Store, err = rec.Open(s.settings.Rec, set.In(s.kind))
	}
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(other.Close)
	return other
}

func parseRequest(t fataler, text string) *event.Request {
	t.Helper()
	var r event.Request
	if err := json.Unmarshal([]byte(text), &r); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	if r.ID == "" {
		r.ID = ids.New()
	}
	return &r
}

// attempt runs writes as one batch.
func (s *subject) attempt(t fataler, requests ...string) []*store.Write {
	t.Helper()
	writes := make([]*store.Write, len(requests))
	for at, text := range requests {
		var cause *event.Error
		if writes[at], cause = store.NewWrite(s.template, parseRequest(t, text)); cause != nil {
			t.Fatalf("%s: %v", text, cause)
		}
	}
	store.Apply(s.t.Context(), s.Store, writes)
	return writes
}

// batch is attempt for writes that must each get a reply.
func (s *subject) batch(t fataler, requests ...string) []event.Reply {
	t.Helper()
	var replies []event.Reply
	for at, w := range s.attempt(t, requests...) {
		if w.Err != nil {
			t.Fatalf("%.200s: %v", requests[at], w.Err)
		}
		replies = append(replies, w.Reply)
	}
	return replies
}

func (s *subject) fetch(t fataler, r *event.Request) event.Reply {
	t.Helper()
	r.Op = event.OpFetch
	q, cause := s.template.NewQuery(r)
	if cause != nil {
		t.Fatalf("fetch where %s: %v", r.Where, cause)
	}
	reply, err := store.Fetch(s.t.Context(), s.Store, q)
	if refusal, ok := errors.AsType[*event.Error](err); ok {
		return event.Reply{Error: refusal}
	} else if err != nil {
		t.Fatalf("fetch where %s: %v", r.Where, err)
	}
	return reply
}

func (s *subject) do(request string) event.Reply {
	s.t.Helper()
	if r := parseRequest(s.t, request); r.Op == event.OpFetch {
		return s.fetch(s.t, r)
	}
	return s.batch(s.t, request)[0]
}

// expect runs pairs of a request and the summary that its reply must have.
func (s *subject) expect(pairs ...string) {
	s.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := summary(s.do(pair[0])); got != pair[1] {
			s.t.Fatalf("%.300s\n got %.300s\nwant %.300s", pair[0], got, pair[1])
		}
	}
}

// summary spells a reply without its times: its records, or its error's code and field.
func summary(reply event.Reply) string {
	var parts []string
	if reply.Replayed {
		parts = append(parts, "replayed")
	}
	if reply.Error != nil {
		return strings.TrimSpace(strings.Join(append(parts, string(reply.Error.Code), reply.Error.Field), " "))
	}
	if reply.Total != nil {
		parts = append(parts, fmt.Sprint("total ", *reply.Total))
	}
	for _, record := range reply.Records {
		parts = append(parts, timeless(record))
	}
	return strings.Join(parts, " ")
}

func timeless(record []byte) string {
	text := []byte{'{'}
	for name, value := range rawjson.Members(record) {
		switch string(name) {
		case "created", "updated":
		case "deleted":
			text = append(rawjson.AppendName(text, "deleted"), "true"...)
		default:
			text = append(rawjson.AppendName(text, string(name)), value...)
		}
	}
	return string(append(text, '}'))
}

func repeat(count int, format string) []string {
	requests := make([]string, count)
	for at := range requests {
		requests[at] = strings.ReplaceAll(format, "#", fmt.Sprintf("%04d", at))
	}
	return requests
}

func countOutcomes(replies []event.Reply) map[string]int {
	counts := map[string]int{}
	for _, reply := range replies {
		switch {
		case reply.Error != nil:
			counts[string(reply.Error.Code)]++
		case reply.Replayed:
			counts["replayed"]++
		default:
			counts["applied"]++
		}
	}
	return counts
}
