package gateway

import (
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// statusCallerLeft is nginx's status for a caller that disconnected. It keeps such calls from counting as
// timeouts.
const statusCallerLeft = 499

type metrics struct {
	calls    *prometheus.CounterVec
	duration *prometheus.HistogramVec
}

func newMetrics(registry prometheus.Registerer, bodies *budget) (*metrics, error) {
	m := &metrics{
		calls: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "beds_http_requests_total", Help: "HTTP calls answered.",
		}, []string{"route", "method", "status"}),
		duration: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "beds_http_request_duration_seconds", Help: "Time from an HTTP call's headers to its answer.",
			Buckets: []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10},
		}, []string{"route", "method"}),
	}
	if registry == nil {
		return m, nil
	}
	held := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "beds_http_body_bytes", Help: "Memory that holds the bodies of HTTP calls in progress.",
	}, func() float64 { return float64(bodies.used.Load()) })
	return m, errors.Join(registry.Register(m.calls), registry.Register(m.duration), registry.Register(held))
}

// observe records a finished call. No label holds text that the caller chose, which keeps the number of series
// small.
func (m *metrics) observe(route route, r *http.Request, status int, took time.Duration) {
	method := r.Method
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete:
	default:
		method = "other"
	}
	if status >= http.StatusInternalServerError && r.Context().Err() != nil {
		status = statusCallerLeft
	}
	m.calls.WithLabelValues(string(route), method, strconv.Itoa(status)).Inc()
	if route != routeChanges {
		m.duration.WithLabelValues(string(route), method).Observe(took.Seconds())
	}
}
