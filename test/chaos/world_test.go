package chaos

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

// The servers, as faults name them.
const (
	rabbitMQ = "rabbitmq"
	mariaDB  = "mariadb"
	mongoDB  = "mongodb"
)

// The stores. Each has one template, which has its name; so has Logger, for what admin stores.
const (
	rel    = "rel"
	rec    = "rec"
	logger = "Logger"
)

var writeKeys = []string{event.KeyRelWrite, event.KeyRecWrite}

// world is two appServers and an admin, whose connections lead through links.
type world struct {
	t *testing.T
	// direct reaches the servers without links, and callers is what the workload dials.
	direct, callers *config.Config
	appServers      []*rig.Node
	admin           *rig.Node
	// others are the nodes that only the long run has.
	others []*rig.Node
	// links holds the links to each server: first the two appServers', then any others.
	links map[string][]*link
}

// tuned shortens the waits that would otherwise outlast a run.
func tuned(t *testing.T, settings *config.Config, templates ...string) *config.Config {
	const second = config.Duration(time.Second)
	settings.Broker.RetryDelays = []config.Duration{2 * second, 3 * second}
	settings.Broker.Heartbeat, settings.Broker.ConfirmTimeout, settings.Broker.DialTimeout = 5*second, 2*second, 10*second
	settings.Broker.FirstPause, settings.Rel.LockWait = second/10, second
	settings.AppServer.Listen, settings.AppServer.DrainTimeout, settings.Admin.DrainTimeout = "", 5*second, 5*second
	settings.Templates.Dir = itemTemplates(t, true, templates...)
	return settings
}

// itemTemplates writes a template for each store. Tracked ones have an audit trail and a change feed.
func itemTemplates(t *testing.T, tracked bool, others ...string) (dir string) {
	var fields strings.Builder
	for column := range tallyColumns {
		fmt.Fprintf(&fields, "t%d = { type = \"integer\", default = 0 }\n", column)
	}
	template := func(store string) string {
		return fmt.Sprintf("name = %q\nstore = %[1]q\ntable = \"items\"\naudit = %t\nchanges = %[2]t\n[fields]\norigin = { type = \"string\", required = true, max_length = 64 }\n%s"+
			"[[indexes]]\nfields = [\"origin\"]\n", store, tracked, &fields)
	}
	return nodetest.Templates(t, append(others, template(rel), template(rec))...)
}

func newWorld(t *testing.T, settings *config.Config, templates ...string) *world {
	w := &world{t: t, direct: tuned(t, settings, templates...), links: map[string][]*link{}}
	linked := func(servers ...string) *config.Config {
		own := *settings
		for _, server := range servers {
			// The driver dials a replica set's members by the addresses that they give, so no link can lead there.
			if server == mongoDB && onReplicaSet(settings) {
				continue
			}
			var l *link
			switch {
			case server == rabbitMQ:
				l = reroute(t, &own.Broker.URL, testbed.ProxyAMQP)
			case server == mariaDB:
				l = reroute(t, &own.Rel.DSN, testbed.ProxyMariaDB)
			case len(w.appServers) < 2:
				l = reroute(t, &own.Rec.URI, testbed.ProxyMongoDB)
			default:
				l = reroute(t, &own.Admin.Rec.URI, testbed.ProxyMongoDB)
			}
			w.links[server] = append(w.links[server], l)
		}
		return &own
	}
	for range 2 {
		w.appServers = append(w.appServers, rig.Launch(t, rig.AppServer, linked(rabbitMQ, mariaDB, mongoDB)))
	}
	w.admin = rig.Launch(t, rig.Admin, linked(rabbitMQ, mongoDB))
	w.callers = linked(rabbitMQ)
	w.awaitReady()
	subscribeToFeed(t, w.direct)
	return w
}

func onReplicaSet(settings *config.Config) bool {
	return strings.Contains(settings.Rec.URI.Reveal(), "replicaSet=")
}

func (w *world) awaitReady() {
	w.t.Helper()
	for _, node := range slices.Concat(w.appServers, w.others, []*rig.Node{w.admin}) {
		node.AwaitReady()
	}
}
