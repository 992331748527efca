package whbroker

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"go.mongodb.org/mongo-driver/v2/mongo"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/node"
	"github.com/beds-go/beds/internal/store"
	"github.com/beds-go/beds/internal/store/mongodb"
	"github.com/beds-go/beds/internal/store/rec"
	"github.com/beds-go/beds/internal/store/rel"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/services/segundo/internal/cold"
	"github.com/beds-go/beds/services/segundo/internal/jobs"
	"github.com/beds-go/beds/services/segundo/internal/tiers"
)

func TestMain(m *testing.M) { testbed.Main(m) }

// fault interrupts a job's owner at a step. A frozen owner takes that step later, in expect. A crashed
// one takes it and then stops.
type fault struct {
	step   string
	frozen bool
}

// scene is one template with its tiers, and a job manager whose next job can be given a fault.
type scene struct {
	*testing.T
	template   *template.Template
	live, cool *tiers.Table
	archiveDir *cold.ArchiveDir
	manager    *jobs.Manager
	settings   *config.Config
	db         *sql.DB // of live storage, with every privilege
	where      []byte

	mu     sync.Mutex
	fault  fault
	writer func() // runs between the job's first read and its first write
	frozen []func()
}

type faulty struct {
	store.Mover
	*scene
}

func (f faulty) Close() { f.Cleanup(f.Mover.Close) }

func (f faulty) Put(ctx context.Context, step store.Step, items []store.Item, places map[string]store.Item) (store.Skipped, error) {
	return f.meet(ctx, step, func(ctx context.Context, step store.Step) (store.Skipped, error) {
		return f.Mover.Put(ctx, step, items, places)
	})
}

func (f faulty) Remove(ctx context.Context, step store.Step, items []store.Item) (store.Skipped, error) {
	return f.meet(ctx, step, func(ctx context.Context, step store.Step) (store.Skipped, error) {
		return f.Mover.Remove(ctx, step, items)
	})
}

// meet runs a step, unless the scene's fault interrupts it.
func (s *scene) meet(ctx context.Context, step store.Step, take func(context.Context, store.Step) (store.Skipped, error)) (store.Skipped, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.writer != nil {
		s.writer()
		s.writer = nil
	}
	if s.fault.step == "" || !strings.HasSuffix(step.Name, s.fault.step) {
		return take(ctx, step)
	}
	s.fault.step = ""
	if s.fault.frozen {
		s.frozen = append(s.frozen, func() { _, _ = take(s.Context(), step) })
	} else if _, err := take(ctx, step); err != nil {
		s.Error(err)
	}
	return nil, context.Canceled
}

func (s *scene) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *scene) sql(statements string) {
	s.Helper()
	_, err := s.db.ExecContext(s.Context(), statements)
	s.must(err)
}

func connect(t *testing.T, settings config.Rel) *sql.DB {
	db, err := rel.Connect(settings, "rel.dsn")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

const (
	managed    = "changes = true\n[fields]\nn = \"integer\""
	adopted    = "managed = false\nprimary_key = [\"id\"]\n"
	managedRel = "store = \"rel\"\n" + managed
	adoptedRel = "store = \"rel\"\n" + adopted + "[fields]\nid = \"string\"\nn = \"integer\""
	adoptedRec = "store = \"rec\"\nat_least_once = true\n" + adopted + "[fields]\nid = { type = \"string\", column = \"_id\" }\nn = \"integer\""
)

// newScene makes a template's live storage, and selects its records whose n is positive for every job.
func newScene(t *testing.T, text string) *scene {
	var live config.Rec
	if strings.Contains(text, `store = "rec"`) {
		var db *mongo.Database
		live, db = openDatabase(t)
		if err := db.CreateCollection(t.Context(), "T"); err != nil {
			t.Fatal(err)
		}
	}
	s := newSceneIn(t, "name = \"T\"\n"+text, live)
	s.where = []byte(`{"n":{"gt":0}}`)
	return s
}

// openDatabase returns a new MongoDB database, and its owner's connection.
func openDatabase(t *testing.T) (config.Rec, *mongo.Database) {
	uri, name := testbed.MongoDB(t)
	settings := config.Rec{URI: config.Secret(uri), Database: name}
	server, err := mongodb.Open(settings)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(server.Close)
	db, err := server.Driver()
	if err != nil {
		t.Fatal(err)
	}
	return settings, db
}

// newSceneIn serves the template T. If that is in MongoDB, live is its database.
func newSceneIn(t *testing.T, text string, live config.Rec) *scene {
	settings := config.Default()
	ctx := t.Context()
	s := &scene{T: t, settings: settings}
	database := func() config.Rec {
		uri, name := testbed.MongoDB(t)
		return config.Rec{URI: config.Secret(uri), Database: name}
	}
	templates, err := template.Parse(map[string]string{"T.toml": text}, "ms")
	s.must(err)
	s.template, _ = templates.Lookup("T")
	settings.Segundo.Rec = database()
	settings.Segundo.Warehouse.ColdDir = t.TempDir()
	if s.template.Store == template.Rel {
		settings.Rel.DSN = config.Secret(testbed.MariaDB(t))
		settings.Segundo.Warehouse.Rel.DSN = config.Secret(testbed.MariaDB(t))
		s.db = connect(t, settings.Rel)
		s.sql("CREATE TABLE T (id varchar(9) CHARSET latin1 PRIMARY KEY, n int)")
	} else {
		settings.Rec = live
		settings.Segundo.Warehouse.Rec = database()
	}
	site := tiers.SiteOf(settings, "")
	s.live, err = site.Live(ctx, s.template)
	s.must(err)
	t.Cleanup(s.live.Close)
	s.cool, err = site.Cool(ctx, s.live, false)
	s.must(err)
	t.Cleanup(s.cool.Close)
	s.archiveDir = cold.View(site.ColdFolder(s.template), "T")

	own, err := rec.Open(settings.Segundo.Rec, nil)
	s.must(err)
	t.Cleanup(own.Close)
	kinds := Kinds(settings)
	for op, kind := range kinds {
		kind.Work = func(ctx context.Context, run *jobs.Run) error {
			return broker{settings}.eachLeg(ctx, run, func(m *mover, ctx context.Context, plan *movePlan) error {
				for _, table := range []*tiers.Table{m.live, m.cool} {
					if table != nil {
						table.Mover = faulty{table.Mover, s}
					}
				}
				return m.runLeg(ctx, plan)
			})
		}
		kinds[op] = kind
	}
	s.manager = jobs.New(&node.Node{Config: settings, Metrics: prometheus.NewRegistry(), Log: zerolog.Nop()}, own, templates, kinds)
	s.must(s.manager.Probe(ctx))
	var serving sync.WaitGroup
	serving.Go(func() { s.manager.Serve(ctx, map[string]int{Pool: 1}, func() bool { return false }) })
	t.Cleanup(serving.Wait)
	return s
}

func (s *scene) write(op event.Op, key string, n int) *store.Write {
	r := &event.Request{ID: ids.New(), Op: op, Key: fmt.Appendf(nil, "%q", key)}
	if op != event.OpDelete {
		r.Data = fmt.Appendf(nil, `{"n":%d}`, n)
	}
	w, cause := store.NewWrite(s.template, r)
	if cause != nil {
		panic(cause)
	}
	s.live.Write(s.Context(), []*store.Write{w})
	if w.Err != nil || !w.Reply.OK {
		s.Errorf("%s %s: %v %v", op, key, w.Err, w.Reply.Error)
	}
	return w
}

// run runs a job, and requires it to finish without skipping a record.
func (s *scene) run(op event.Op, args string, f fault, writer func()) event.Job {
	s.Helper()
	job := s.try(op, args, f, writer)
	if job.State != event.JobDone || job.Left > 0 {
		s.Fatalf("%s %s: %+v", op, args, job)
	}
	return job
}

func (s *scene) try(op event.Op, args string, f fault, writer func()) (job event.Job) {
	s.Helper()
	s.mu.Lock()
	s.fault = f
	s.writer = writer
	s.mu.Unlock()
	ask := func(r *event.Request) {
		reply, err := s.manager.Ops(0)[r.Op](s.Context(), r)
		s.must(err)
		s.must(json.Unmarshal(reply.Records[0], &job))
	}
	ask(&event.Request{ID: ids.New(), Op: op, Template: "T", Where: s.where, Args: []byte(args)})
	testbed.Eventually(s, "the job to end", func() bool {
		ask(&event.Request{Op: event.OpJobStatus, Key: fmt.Appendf(nil, "%q", job.ID)})
		return job.State.Ended()
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fault.step != "" {
		s.Fatalf("%s %s, whose fault %+v was to come: %+v", op, args, s.fault, job)
	}
	return job
}

// says checks that a job's state, error and problems contain each of the words.
func (s *scene) says(job event.Job, words ...string) {
	s.Helper()
	for _, word := range words {
		if !strings.Contains(fmt.Sprint(job.State, job.Error, job.Problems), word) {
			s.Errorf("want %q in %+v", word, job)
		}
	}
}

// expect lets every frozen owner take its step, and then checks that the records are in one tier and no other.
func (s *scene) expect(tier event.Tier, want map[string]int64) {
	s.Helper()
	for _, wake := range s.frozen {
		wake()
	}
	got := map[event.Tier]map[string]int64{}
	n := s.template.Field("n").Index
	add := func(tier event.Tier, r template.Record) {
		if got[tier] == nil {
			got[tier] = map[string]int64{}
		}
		got[tier][s.template.PathKey(r)] += r[n].Int
	}
	for tier, table := range map[event.Tier]*tiers.Table{event.TierLive: s.live, event.TierCool: s.cool} {
		records, _, err := table.PageAfter(s.Context(), "", "", 100)
		s.must(err)
		for _, r := range records {
			add(tier, r)
		}
	}
	archives, err := s.archiveDir.Archives()
	s.must(err)
	for _, archive := range archives {
		manifest, err := s.archiveDir.Manifest(archive)
		s.must(err)
		for _, file := range manifest.Files {
			lines, err := s.archiveDir.Read(archive, file)
			s.must(err)
			for _, line := range lines {
				r, _ := s.template.ParseDump(line)
				add(event.TierCold, r)
			}
		}
		if files, _ := filepath.Glob(s.archiveDir.Path(archive) + "/*"); len(files) != len(manifest.Files)+1 {
			s.Errorf("the manifest lists %v of %v", manifest.Files, files)
		}
	}
	if diff := cmp.Diff(map[event.Tier]map[string]int64{tier: want}, got); diff != "" {
		s.Fatal(diff)
	}
}
