//go:build chaos

package chaos

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/queues"
	"github.com/beds-go/beds/internal/route"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

const (
	stockRows       = 300
	stockTemplate   = "name = \"Stock\"\nstore = \"rel\"\n[fields]\nn = \"integer\"\n[[rollups]]\nname = \"StockCount\"\nmeasures = { records = \"count\" }"
	versionsOfAUser = 8
	errandRest      = 250 * time.Millisecond
)

// errands keep a segundo and a tercero at work beside the workload, some of whose writes take
// segundo's routes. One moves a table out and back while it is rolled up, and one makes users.
type errands struct {
	*world
	segundo, tercero *rig.Node
	client           *client.Client
	// stop returns once each errand has ended its round. moves and users count the rounds.
	stop         func()
	moves, users int
}

func provideForErrands(t *testing.T, settings *config.Config) {
	settings.Segundo.Rec, settings.Tercero.Rec = settings.Rec, settings.Rec
	settings.Segundo.Rec.Database += "_segundo"
	settings.Tercero.Rec.Database += "_tercero"
	warehouse, err := mysql.ParseDSN(settings.Rel.DSN.Reveal())
	rig.Must(t, err)
	warehouse.DBName += "_warehouse"
	_, err = rig.SQL(t, settings.Rel).Exec("CREATE DATABASE " + warehouse.DBName)
	rig.Must(t, err)
	settings.Segundo.Warehouse.Rel.DSN, settings.Segundo.Warehouse.ColdDir = config.Secret(warehouse.FormatDSN()), t.TempDir()
	settings.Segundo.Lease = config.Duration(2 * time.Second)
	for _, store := range []string{rel, rec} {
		settings.Routes = append(settings.Routes, route.Definition{
			Name: "to-" + store, Source: route.Source{Keys: []string{"app." + store}}, Destinations: []route.Destination{{Key: store + ".write"}},
		})
	}
}

// startErrands links its nodes to RabbitMQ alone, since a database's dead connections are slow to time out.
func startErrands(w *world) *errands {
	launch := func(program rig.Program) *rig.Node {
		own := *w.direct
		w.links[rabbitMQ] = append(w.links[rabbitMQ], reroute(w.t, &own.Broker.URL, testbed.ProxyAMQP))
		w.others = append(w.others, rig.Launch(w.t, program, &own))
		return w.others[len(w.others)-1]
	}
	e := &errands{world: w, segundo: launch(rig.Segundo), tercero: launch(rig.Tercero), client: nodetest.Client(w.t, w.callers)}
	w.awaitReady()
	stock := slices.Repeat([]event.Request{{Op: event.OpWrite, Template: "Stock", Data: jsonf(`{"n":1}`)}}, stockRows)
	allOK(w.t, e.client.DoAll(w.t.Context(), stock)...)

	going, cancel := context.WithCancel(w.t.Context())
	var running sync.WaitGroup
	e.stop = func() { cancel(); running.Wait() }
	w.t.Cleanup(e.stop)
	for rounds, round := range map[*int]func(int) error{&e.moves: e.move, &e.users: e.makeUser} {
		running.Go(func() {
			for ; rest(going); *rounds++ {
				if err := round(*rounds); err != nil {
					w.t.Error(err)
					return
				}
			}
		})
	}
	return e
}

// rest paces an errand, and reports whether it may go on.
func rest(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(errandRest):
		return true
	}
}

// insist repeats a request, with one id, until it has an outcome, and decodes its first record.
func (e *errands) insist(request event.Request, record any) error {
	request.ID = client.NewID()
	patience, cancel := context.WithTimeout(e.t.Context(), nodetest.WaitTimeout)
	defer cancel()
	for {
		ctx, cancel := context.WithTimeout(patience, callTimeout)
		reply, err := e.client.Do(ctx, request)
		cancel()
		if err == nil && len(reply.Records) > 0 {
			return json.Unmarshal(reply.Records[0], record)
		}
		if a := answerOf(reply, false); err == nil || a == refused || !rest(patience) {
			return fmt.Errorf("%s gave no record: %w", request.Op, err)
		}
	}
}

func (e *errands) move(round int) error {
	op := []event.Op{event.OpWarehouseRun, event.OpWarehouseRestore}[round%2]
	var moving, counting event.Job
	if err := e.insist(event.Request{Op: op, Template: "Stock", Where: jsonf(`{"n":1}`), Args: jsonf(`{"rate":%d}`, stockRows/5)}, &moving); err != nil {
		return err
	}
	if err := e.insist(event.Request{Op: event.OpConsolidateRun, Template: "StockCount", Args: jsonf(`{"rate":%d}`, stockRows/2)}, &counting); err != nil {
		return err
	}
	for _, job := range []*event.Job{&moving, &counting} {
		for patience := time.Now().Add(2 * nodetest.WaitTimeout); !job.State.Ended() && time.Now().Before(patience) && rest(e.t.Context()); {
			if err := e.insist(event.Request{Op: event.OpJobStatus, Key: jsonf("%q", job.ID)}, job); err != nil {
				return err
			}
		}
		if job.State != event.JobDone {
			return fmt.Errorf("a job is not done: %+v", *job)
		}
	}
	var counted struct{ Records int }
	if err := e.insist(event.Request{Op: event.OpFetch, Template: "StockCount"}, &counted); err != nil {
		return err
	}
	if moving.Written != stockRows || counted.Records != stockRows {
		return fmt.Errorf("of %d records, the rollup counted %d during %+v", stockRows, counted.Records, moving)
	}
	return nil
}

// makeUser would get a conflict if a registration were applied twice, and a later version if a change were.
func (e *errands) makeUser(round int) error {
	var user event.User
	err := e.insist(event.Request{Op: event.OpUserRegister, Args: jsonf(`{"email":"%d@example.com","password":"long enough"}`, round)}, &user)
	for version := int64(2); err == nil && version <= versionsOfAUser; version++ {
		rest(e.t.Context())
		err = e.insist(event.Request{Op: event.OpUserUpdate, Key: jsonf("%q", user.ID), Args: jsonf(`{"name":"%d"}`, version)}, &user)
		if err == nil && user.Version != version {
			err = fmt.Errorf("change %d left %+v", version-1, user)
		}
	}
	return err
}

// verify stops the errands and their nodes, once the routes are empty. The workload must have ended.
func (e *errands) verify() {
	t := e.t
	e.stop()
	var keys []string
	for _, r := range e.direct.Routes {
		keys = append(keys, route.QueueKey(r.Name))
	}
	keys = append(keys, queues.KeyDue)
	rig.Finish(t, e.direct, keys, e.segundo)
	e.tercero.Stop()
	plain := nodetest.Plain(t, e.direct)
	for _, key := range keys {
		if dead := plain.Depth(e.direct.Broker.QueueTag + key + ".dlq"); dead > 0 {
			t.Errorf("%s has %d dead letters", key, dead)
		}
	}

	count := func(dsn config.Secret) int {
		return rig.Column[int](t, rig.SQL(t, config.Rel{DSN: dsn}), "SELECT COUNT(*) FROM msStock")[0]
	}
	live, cool := count(e.direct.Rel.DSN), count(e.direct.Segundo.Warehouse.Rel.DSN)
	if e.moves == 0 || cool != e.moves%2*stockRows || live+cool != stockRows {
		t.Errorf("after %d moves of %d records, %d are live and %d cool", e.moves, stockRows, live, cool)
	}
	users := rig.Documents[struct{ Version int }](t, rig.Mongo(t, e.direct.Tercero.Rec).Collection("msUsers"))
	if e.users == 0 || len(users) != e.users || slices.ContainsFunc(users, func(u struct{ Version int }) bool { return u.Version != versionsOfAUser }) {
		t.Errorf("%d users were each taken to version %d; their versions are %v", e.users, versionsOfAUser, users)
	}
	t.Logf("errands: %d moves and rollups, %d users", e.moves, e.users)
}
