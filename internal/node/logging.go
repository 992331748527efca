package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/rs/zerolog"
	"golang.org/x/term"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/pkg/bedslog"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

var notInName = regexp.MustCompile(`[^A-Za-z0-9_-]`)

// nodeName makes a name that differs between replicas, unless the configuration gives one.
func nodeName(settings *config.Config, service Service) string {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	host = notInName.ReplaceAllString(host[:min(len(host), 32)], "_")
	return cmp.Or(settings.ID.Node, strings.ToLower(service.Name+"-"+host+"-"+rand.Text()[:4]))
}

func (n *Node) startLogging(stderr io.Writer) error {
	settings := n.Config.Log
	level, err := zerolog.ParseLevel(settings.Level)
	if err != nil {
		return err
	}
	local := localWriter(stderr, settings.Format)
	stamp := zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) {
		e.Str(zerolog.TimestampFieldName, time.Now().UTC().Format(timeLayout))
	})
	n.level.set(level)
	n.LocalLog = zerolog.New(local).Sample(&n.level).Hook(stamp).With().
		Str("service", n.service.Name).Str("node", n.Name).Str("env", n.Config.ID.EnvName).Logger()
	n.Log = n.LocalLog
	if !settings.Ship {
		return nil
	}
	tls, err := n.Config.Broker.TLS.Client()
	if err != nil {
		return err
	}
	n.shipper, err = bedslog.New(bedslog.Config{
		URLs: n.Config.Broker.Addresses(), TLS: tls, ExchangePrefix: n.Config.Broker.ExchangePrefix,
		Service: n.service.Name, Node: n.Name, Env: n.Config.ID.EnvName,
		SpoolDir: settings.SpoolDir, SpoolBytes: int64(settings.SpoolBytes), BufferEvents: settings.BufferEvents,
		OnTrouble: n.reportShipping,
	})
	if err != nil {
		return err
	}
	n.held.to = n.shipper
	n.Log = n.LocalLog.Output(zerolog.MultiLevelWriter(&n.held, local))
	n.measureShipper()
	return nil
}

func (n *Node) reportShipping(err error) {
	if !errors.Is(err, bedslog.ErrNoAdmin) {
		n.LocalLog.Warn().Err(err).Msg("shipping logs")
	} else if !n.service.StoresLogs {
		n.LocalLog.Warn().Msg(err.Error())
		select {
		case n.logsReturned <- struct{}{}:
		default:
		}
	}
}

func localWriter(stderr io.Writer, format string) io.Writer {
	file, isFile := stderr.(*os.File)
	terminal := isFile && term.IsTerminal(int(file.Fd()))
	if format == "json" || format == "auto" && !terminal {
		return zerolog.SyncWriter(stderr)
	}
	return zerolog.ConsoleWriter{
		Out: zerolog.SyncWriter(stderr), NoColor: !terminal, TimeFormat: time.TimeOnly,
		PartsOrder:    []string{zerolog.TimestampFieldName, zerolog.LevelFieldName, "service", zerolog.MessageFieldName},
		FieldsExclude: []string{"service", "node", "env", "event_id", "parent_id", "depth"},
	}
}

func (n *Node) measureShipper() {
	create := promauto.With(n.Metrics)
	create.NewCounterFunc(prometheus.CounterOpts{Name: "beds_log_shipped_total", Help: "This node's log events that RabbitMQ confirmed."},
		func() float64 { return float64(n.shipper.Stats().Shipped) })
	create.NewCounterFunc(prometheus.CounterOpts{Name: "beds_log_dropped_total", Help: "This node's log events that were lost to a full buffer or spool."},
		func() float64 { return float64(n.shipper.Stats().Dropped) })
	create.NewGaugeFunc(prometheus.GaugeOpts{Name: "beds_log_spool_bytes", Help: "Log events waiting on disk."},
		func() float64 { return float64(n.shipper.Stats().SpooledBytes) })
}

func (n *Node) stopLogging() {
	if n.shipper == nil {
		return
	}
	n.held.release()
	ctx, cancel := context.WithTimeout(context.Background(), flushTimeout)
	defer cancel()
	if err := n.shipper.Close(ctx); err != nil {
		n.LocalLog.Warn().Err(err).Msg("shipping the last logs")
	}
}

// threshold is a log level that can be changed after loggers have been made with it. zerolog's own
// levels do not serve: a logger's is copied into each child, and the global one would be shared by
// all the nodes in a process.
type threshold struct{ level atomic.Int32 }

func (t *threshold) get() zerolog.Level      { return zerolog.Level(t.level.Load()) }
func (t *threshold) set(level zerolog.Level) { t.level.Store(int32(level)) }

// Sample implements [zerolog.Sampler].
func (t *threshold) Sample(level zerolog.Level) bool { return level >= t.get() }
