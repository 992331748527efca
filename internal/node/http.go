package node

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/beds-go/beds/internal/base/version"
)

const opsTimeout = 10 * time.Second

// ServeAPI serves the node's public listener until the drain. setting names the address in errors.
func (n *Node) ServeAPI(setting, address string, server *http.Server) (err error) {
	n.api = server
	n.addresses.API, err = n.listen(setting, address, server)
	return err
}

func (n *Node) listen(setting, address string, server *http.Server) (string, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", fmt.Errorf("%s: %w", setting, err)
	}
	go func() {
		serve := server.Serve
		if server.TLSConfig != nil {
			serve = func(l net.Listener) error { return server.ServeTLS(l, "", "") }
		}
		if err := serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.fail(fmt.Errorf("%s: %w", setting, err))
		}
	}()
	return listener.Addr().String(), nil
}

func (n *Node) stopAPI(timeout time.Duration) {
	if n.api == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if n.api.Shutdown(ctx) != nil {
		_ = n.api.Close()
	}
}

func (n *Node) serveOps() (err error) {
	n.Metrics.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	promauto.With(n.Metrics).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "beds_ready", Help: "1 while the node is connected and each pool consumes or is paused.",
		ConstLabels: prometheus.Labels{"service": n.service.Name, "version": version.String()},
	}, func() float64 { return float64(1 - min(len(n.problems()), 1)) })
	if n.service.OpsListen == "" {
		return nil
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { n.report(w, nil) })
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { n.report(w, n.problems()) })
	routes.Handle("GET /metrics", promhttp.HandlerFor(n.Metrics, promhttp.HandlerOpts{}))
	n.ops = &http.Server{Handler: routes, ReadTimeout: opsTimeout, WriteTimeout: opsTimeout}
	n.addresses.Ops, err = n.listen(strings.ToLower(n.service.Name)+".ops_listen", n.service.OpsListen, n.ops)
	return err
}

func (n *Node) stopOps() {
	if n.ops != nil {
		_ = n.ops.Close()
	}
}

func (n *Node) report(w http.ResponseWriter, problems []string) {
	w.Header().Set("Content-Type", "application/json")
	if len(problems) > 0 {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	_ = json.NewEncoder(w).Encode(struct {
		OK       bool     `json:"ok"`
		Service  string   `json:"service"`
		Node     string   `json:"node"`
		Problems []string `json:"problems,omitempty"`
	}{len(problems) == 0, n.service.Name, n.Name, problems})
}
