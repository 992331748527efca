package adopt_test

import (
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/cli/adopt"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// shop is an adopted database, served as a node would serve it.
type shop struct {
	t        *testing.T
	dir      string
	db       *sql.DB
	open     func(*template.Set) (store.Store, error)
	outcomes []adopt.Outcome

	templates *template.Set
	store     store.Store
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// newShop adopts the statements of testdata/shop.sql that create or fill the named objects, or all of them.
func newShop(t *testing.T, objects ...string) *shop {
	settings := config.Default().Rel
	settings.DSN = config.Secret(testbed.MariaDB(t))
	s := &shop{t: t, dir: t.TempDir(), db: must(rel.Connect(settings, "dsn"))}
	s.open = func(set *template.Set) (store.Store, error) {
		return rel.Open(settings, set.In(template.Rel), func(error) {})
	}
	t.Cleanup(func() { _ = s.db.Close() })
	script := strings.NewReplacer("\nCREATE ", "\x00CREATE ", "\nINSERT ", "\x00INSERT ", "\nDROP ", "\x00DROP ").Replace(string(must(os.ReadFile("testdata/shop.sql"))))
	for statement := range strings.SplitSeq(script, "\x00") {
		name := strings.Fields(statement)[2]
		if len(objects) == 0 || slices.ContainsFunc(objects, func(object string) bool { return strings.HasPrefix(strings.Trim(name, "`"), object) }) {
			s.exec(strings.TrimRight(statement, ";\n"))
		}
	}
	s.adopt(false)
	return s.serve()
}

func (s *shop) exec(statement string) {
	s.t.Helper()
	if _, err := s.db.Exec(statement); err != nil {
		s.t.Fatalf("%.200s: %v", statement, err)
	}
}

func (s *shop) adopt(force bool) {
	s.outcomes = must(adopt.Folder{Dir: s.dir, WBID: "ms", Force: force}.Write(must(adopt.Rel(s.t.Context(), s.db, nil))))
}

func (s *shop) file(name string) string {
	return string(must(os.ReadFile(filepath.Join(s.dir, name+".toml"))))
}

func (s *shop) put(name, text string) *shop {
	if err := os.WriteFile(filepath.Join(s.dir, name+".toml"), []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
	return s
}

func (s *shop) edit(name, old, replacement string) *shop {
	s.t.Helper()
	if !strings.Contains(s.file(name), old) {
		s.t.Fatalf("no %q in\n%s", old, s.file(name))
	}
	return s.put(name, strings.Replace(s.file(name), old, replacement, 1))
}

// declare adds a line to the head of a template.
func (s *shop) declare(name, line string) *shop { return s.edit(name, "\nname ", "\n"+line+"\nname ") }

func (s *shop) start() (err error) {
	if s.templates, err = template.Load(os.DirFS(s.dir), s.dir, "ms"); err != nil {
		return err
	}
	s.store = must(s.open(s.templates))
	s.t.Cleanup(s.store.Close)
	return s.store.Probe(s.t.Context())
}

func (s *shop) serve() *shop {
	s.t.Helper()
	if err := s.start(); err != nil {
		s.t.Fatal(err)
	}
	return s
}

// parse reads a request that is spelled as "op template members".
func parse(line string) *event.Request {
	parts := append(strings.SplitN(line, " ", 3), "")
	var r event.Request
	if err := json.Unmarshal([]byte("{"+parts[2]+"}"), &r); err != nil {
		panic(fmt.Sprint(line, err))
	}
	r.Op = event.Op(parts[0])
	r.Template = strings.Trim(parts[1], "-")
	if r.ID == "" {
		r.ID = ids.New()
	}
	return &r
}

func (s *shop) fetch(r *event.Request) event.Reply {
	t, cause := s.templates.Lookup(r.Template)
	var q *template.Query
	if cause == nil {
		q, cause = t.NewQuery(r)
	}
	if cause != nil {
		return event.Reply{Error: cause}
	}
	reply, err := store.Fetch(s.t.Context(), s.store, q)
	if cause, _ = errors.AsType[*event.Error](err); cause != nil {
		return event.Reply{Error: cause}
	} else if err != nil {
		return event.Reply{Error: &event.Error{Code: "passing", Message: err.Error()}}
	}
	return reply
}

// batch runs writes together. Any goroutine may use it.
func (s *shop) batch(lines ...string) []event.Reply {
	replies, places := make([]event.Reply, len(lines)), map[*store.Write]int{}
	var writes []*store.Write
	for at, line := range lines {
		var w *store.Write
		r := parse(line)
		t, cause := s.templates.Lookup(r.Template)
		if r.Op == event.OpTransaction {
			w, cause = store.NewTransaction(s.templates, r)
		} else if cause == nil {
			w, cause = store.NewWrite(t, r)
		}
		replies[at].Error = cause
		if cause == nil {
			writes = append(writes, w)
			places[w] = at
		}
	}
	store.Apply(s.t.Context(), s.store, writes)
	for w, at := range places {
		replies[at] = w.Reply
		if w.Err != nil {
			replies[at].Error = &event.Error{Code: "passing", Message: w.Err.Error()}
		}
	}
	return replies
}

func (s *shop) do(line string) event.Reply {
	if r := parse(line); r.Op == event.OpFetch {
		return s.fetch(r)
	}
	return s.batch(line)[0]
}

// summary spells a reply as its records, or as "code field: message".
func summary(reply event.Reply) string {
	var parts []string
	if reply.Replayed {
		parts = append(parts, "replayed")
	}
	if e := reply.Error; e != nil {
		parts = append(parts, fmt.Sprintf("%s %s: %s", string(e.Code), e.Field, e.Message))
	}
	for _, record := range reply.Records {
		parts = append(parts, string(record))
	}
	if reply.Counts != nil {
		parts = append(parts, fmt.Sprint(reply.Counts))
	}
	return strings.TrimSpace(strings.Join(append(parts, string(reply.Out)), " "))
}

// check compares a reply with its summary, in which "…" is any text.
func (s *shop) check(line string, reply event.Reply, want string) {
	s.t.Helper()
	s.checkSummary(line, summary(reply), want)
}

func (s *shop) checkSummary(line, got, want string) {
	s.t.Helper()
	parts := strings.Split(want, "…")
	rest, ok := strings.CutPrefix(got, parts[0])
	for _, part := range parts[1:] {
		var found bool
		_, rest, found = strings.Cut(rest, part)
		ok = ok && found
	}
	if !ok || rest != "" && !strings.HasSuffix(want, "…") {
		s.t.Errorf("%.400s\n got %.2000s\nwant %s", line, got, want)
	}
}

// expect runs pairs of a request and the summary of its reply.
func (s *shop) expect(pairs ...string) {
	s.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		s.check(pair[0], s.do(pair[0]), pair[1])
	}
}

// expectTogether is expect for one batch.
func (s *shop) expectTogether(pairs ...string) {
	s.t.Helper()
	var lines []string
	for pair := range slices.Chunk(pairs, 2) {
		lines = append(lines, pair[0])
	}
	for at, reply := range s.batch(lines...) {
		s.check(lines[at], reply, pairs[2*at+1])
	}
}

// pages follows a fetch's cursor to its end.
func (s *shop) pages(line string) (records []string) {
	s.t.Helper()
	for r := parse(line); len(records) < 10_000; {
		reply := s.fetch(r)
		if reply.Error != nil {
			s.t.Fatal(line, reply.Error)
		}
		for _, record := range reply.Records {
			records = append(records, string(record))
		}
		if r.Cursor = reply.Cursor; r.Cursor == "" {
			break
		}
	}
	return records
}
