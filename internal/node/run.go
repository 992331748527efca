package node

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/beds-go/beds/internal/base/ids"
	"github.com/beds-go/beds/internal/base/retry"
	"github.com/beds-go/beds/internal/base/version"
	"github.com/beds-go/beds/internal/bus"
	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/protocol/operator"
	"github.com/beds-go/beds/internal/worker"
)

const (
	readyPoll = 20 * time.Millisecond
	// flushTimeout bounds the sending of the last replies, and again of the last log events.
	flushTimeout = 3 * time.Second
)

var errStopped = errors.New("asked to stop")

// Run starts a service and serves until ctx ends or an operator shuts it down. It then drains and
// returns nil. An error that retrying cannot fix (configuration, templates, credentials) is returned at once.
func Run(ctx context.Context, settings *config.Config, service Service, options Options) error {
	if err := service.Check(); err != nil {
		return err
	}
	n := &Node{
		Config: settings, Name: nodeName(settings, service), Metrics: prometheus.NewRegistry(), service: service, phase: "starting",
		runID: ids.New(), started: time.Now(), controls: operator.Ops{}, logsReturned: make(chan struct{}, 1),
	}
	n.templates.Store(&templates{})
	if err := n.startLogging(cmp.Or[io.Writer](options.Stderr, os.Stderr)); err != nil {
		return err
	}
	defer n.stopLogging()

	life, fail := context.WithCancelCause(context.WithoutCancel(ctx))
	defer fail(nil)
	defer context.AfterFunc(ctx, func() { fail(errStopped) })()
	n.fail = fail
	fail(n.run(life, options))
	if err := context.Cause(life); !errors.Is(err, errStopped) {
		n.Log.Error().Err(err).Msg("stopping")
		return err
	}
	n.Log.Info().Msg("stopped")
	return nil
}

// run returns an error from IPL, or else nil once life has ended and the node has drained.
func (n *Node) run(life context.Context, options Options) (err error) {
	root := ids.New()
	n.Log.Info().Str("event_id", root).Str("version", version.String()).Int("pid", os.Getpid()).Msg("IPL")
	ipl := n.Log.With().Str("parent_id", root).Int("depth", 1).Logger()
	ipl.Info().Strs("sources", n.Config.Sources).Msg("IPL 1/7: config")
	ipl.Info().Str("threshold", n.Config.Log.Level).Bool("shipped", n.shipper != nil).Msg("IPL 2/7: logging")

	names, err := n.loadTemplates()
	if err != nil {
		return err
	}
	ipl.Info().Strs("templates", names).Msg("IPL 3/7: templates")

	if err := n.serveOps(); err != nil {
		return err
	}
	defer n.stopOps()
	if n.Bus, err = bus.Open(n.Config.Broker, n.Name, n.Log); err != nil {
		return err
	}
	defer n.release()
	if n.service.Open != nil {
		if err := n.service.Open(n); err != nil {
			return err
		}
	}
	n.setPhase("waiting for RabbitMQ")
	if err := n.Bus.Claim(life); err != nil {
		if bus.Permanent(err) {
			n.held.withhold()
		}
		return err
	}
	n.held.release()
	ipl.Info().Str("queue_tag", n.Config.Broker.QueueTag).Msg("IPL 4/7: RabbitMQ and the exchanges")

	n.poolMetrics = worker.NewMetrics(n.Metrics)
	n.Metrics.MustRegister(returnedPublishes{n})
	n.AddBackground(n.countReturnedLogs)
	n.auditCommands()
	if err := n.service.SetUp(n); err != nil {
		return err
	}
	ipl.Info().Msg("IPL 5/7: stores")

	n.setPhase("")
	defer n.startControl(life)()
	defer n.startWork(life)()
	var queues []string
	for _, pool := range n.pools {
		queues = append(queues, pool.Name()+" "+pool.Queue().Name())
	}
	ipl.Info().Strs("pools", queues).Msg("IPL 6/7: pools")

	for len(n.problems()) > 0 {
		if !retry.Sleep(life, readyPoll) {
			return nil
		}
	}
	n.wasReady.Store(true)
	n.announce(life, n.heartbeat())
	ipl.Info().Str("api", n.addresses.API).Str("ops", n.addresses.Ops).Msg("IPL 7/7: ready")
	if options.Ready != nil {
		options.Ready(n.addresses)
	}
	<-life.Done()
	return nil
}

func (n *Node) loadTemplates() (names []string, err error) {
	if !n.service.UsesTemplates {
		return nil, nil
	}
	loaded, err := n.readTemplates()
	if err != nil {
		return nil, err
	}
	n.templates.Store(loaded)
	for _, t := range loaded.set.All() {
		names = append(names, t.Name)
	}
	return names, nil
}

// startWork starts the pools and the background work, and returns the drain.
func (n *Node) startWork(life context.Context) (drain func()) {
	working, abandon := context.WithCancel(context.WithoutCancel(life))
	taking, stopTaking := context.WithCancel(working)
	var running sync.WaitGroup
	for _, pool := range n.pools {
		running.Go(func() {
			if err := pool.Run(taking, working); err != nil {
				n.fail(err)
			}
		})
	}
	for _, work := range n.background {
		running.Go(func() { work(life) })
	}
	return func() {
		defer abandon()
		n.setPhase(phaseDraining)
		timeout := n.service.DrainTimeout
		defer time.AfterFunc(timeout, func() {
			n.Log.Warn().Stringer("drain_timeout", timeout).Msg("the drain ran out of time; unfinished messages go back to their queues")
			abandon()
		}).Stop()
		// The API stops first, because the gateway's calls need the pools to finish.
		n.stopAPI(timeout / 2)
		stopTaking()
		running.Wait()
	}
}

// release runs the OnStop hooks and disconnects from RabbitMQ.
func (n *Node) release() {
	n.stopAPI(0)
	for _, hook := range slices.Backward(n.stopHooks) {
		hook()
	}
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	n.Bus.Close(ctx)
}
