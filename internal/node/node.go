// Package node is the runtime that every node shares: start-up (called IPL, for initial program load),
// health, metrics, control and the drain. A service only says which stores and pools it has.
package node

import (
	"context"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/internal/worker"
	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/event"
)

// Service is what makes one kind of node differ from another.
type Service struct {
	Name         string // like "appServer"
	OpsListen    string
	DrainTimeout time.Duration
	// DedupWindow is how long the service keeps receipts, if it has any.
	DedupWindow time.Duration
	// Check refuses a configuration that the service cannot run on.
	Check func() error
	// UsesTemplates loads the users' templates into Node.Templates.
	UsesTemplates bool
	// StoresLogs means that this node creates the log queue, so it does not warn while that is missing.
	StoresLogs bool
	// Open, if set, runs before the node waits for RabbitMQ. It starts whatever must work without RabbitMQ.
	Open func(*Node) error
	// SetUp opens the stores without waiting for them, and adds the pools, background work and listeners.
	SetUp func(*Node) error
}

// Options connect a node to the program that runs it.
type Options struct {
	// Stderr takes the node's log lines. Nil is the process's.
	Stderr io.Writer
	// Ready is called once, when every pool consumes.
	Ready func(Addresses)
}

// Addresses are the host and port that each listener got; empty where it is off.
type Addresses struct{ API, Ops string }

// Node is a running service. Its methods are for Service.SetUp.
type Node struct {
	Config *config.Config
	// Name tells this process from every other.
	Name string
	// Log goes to stderr and to admin. LocalLog goes only to stderr. Use it for trouble with storing
	// logs, where shipping a log line could cause another.
	Log, LocalLog zerolog.Logger
	Metrics       *prometheus.Registry
	Bus           *bus.Bus

	service     Service
	shipper     *bedslog.Shipper
	held        heldLogs
	poolMetrics *worker.Metrics
	addresses   Addresses
	ops, api    *http.Server
	background  []func(context.Context)
	// fail stops the node with a cause.
	fail context.CancelCauseFunc

	// Each On method adds a hook to its list, and none replaces an earlier one.
	stopHooks     []func()
	reloadHooks   []func(context.Context, *template.Set) error
	operatedHooks []func(context.Context, Operation)

	runID     string
	started   time.Time
	level     threshold
	templates atomic.Pointer[templates]
	controls  operator.Ops
	extra     Extra

	// reloading serialises reloads. It is separate from mu, so that a slow reload delays no other command.
	reloading           sync.Mutex
	heartbeats          atomic.Int64
	listening, wasReady atomic.Bool
	// logsReturned is signalled when the shipper finds no log queue. It is a channel because that can
	// happen before Bus, which counts such returns, exists.
	logsReturned chan struct{}

	mu    sync.Mutex
	phase string // the stage of start-up or shutdown; empty while the node is serving
	pools []*worker.Pool
	// streams come and go while the node runs.
	streams []*worker.Pool
}

// AddPool adds a pool, unless it has no workers.
func (n *Node) AddPool(spec worker.Spec) *worker.Pool {
	if spec.Workers == 0 {
		return nil
	}
	pool := worker.NewPool(spec, n.Bus, n.poolMetrics)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.pools = append(n.pools, pool)
	return pool
}

// AddRequestPool is AddPool for a queue of requests. handle gets them decoded, and no pings.
func (n *Node) AddRequestPool(spec worker.Spec) *worker.Pool {
	spec.Handle = worker.Requests(n.pong(), spec.Handle)
	spec.IDMember = "id"
	spec.Log = n.Log
	return n.AddPool(spec)
}

// AddSiftedPool is AddRequestPool for a queue that also carries messages which exceed a request's
// limits. sift sees each batch before it is decoded. It ends those tasks, and returns the others.
func (n *Node) AddSiftedPool(spec worker.Spec, sift func(context.Context, []*worker.Task) []*worker.Task) *worker.Pool {
	requests := worker.Requests(n.pong(), spec.Handle)
	spec.Handle = func(ctx context.Context, tasks []*worker.Task) { requests(ctx, sift(ctx, tasks)) }
	spec.IDMember = "id"
	spec.Log = n.Log
	return n.AddPool(spec)
}

func (n *Node) pong() event.Pong {
	return event.Pong{Node: n.Name, Service: n.service.Name, Env: n.Config.ID.EnvName, Version: version.String()}
}

// AddBackground runs work beside the pools. Its context ends when the drain begins.
func (n *Node) AddBackground(work func(context.Context)) { n.background = append(n.background, work) }

// OnStop adds a hook that runs after the pools have stopped. Like deferred calls, the last one added runs first.
func (n *Node) OnStop(hook func()) { n.stopHooks = append(n.stopHooks, hook) }

// Every runs work at each interval until ctx ends.
func Every(ctx context.Context, interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			work()
		case <-ctx.Done():
			return
		}
	}
}
