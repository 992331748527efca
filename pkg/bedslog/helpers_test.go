package bedslog_test

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	amqp "github.com/rabbitmq/amqp091-go"
	"github.com/rs/zerolog"
	"go.uber.org/goleak"

	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/event"
)

// These turn the test binary into a program that logs a fatal event.
const (
	fatalURL   = "BEDSLOG_TEST_FATAL_URL"
	fatalSpool = "BEDSLOG_TEST_FATAL_SPOOL"
)

func TestMain(m *testing.M) {
	if url := os.Getenv(fatalURL); url != "" {
		shipper, err := bedslog.New(bedslog.Config{URLs: []string{url}, SpoolDir: os.Getenv(fatalSpool)})
		if err != nil {
			panic(err)
		}
		logger := zerolog.New(shipper)
		logger.Info().Msg("before")
		logger.Fatal().Msg("last words")
	}
	testbed.Main(m, func() error { return goleak.Find() })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type logEvent = map[string]any

// sink stands where admin would: a queue bound to the key "log".
type sink struct {
	t *testing.T

	mu     sync.Mutex
	bodies [][]byte
	events []logEvent // once each, by event_id
	seen   map[any]bool
}

func channelTo(t *testing.T, url string) *amqp.Channel {
	t.Helper()
	conn, err := amqp.Dial(url)
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	ch, err := conn.Channel()
	must(t, err)
	return ch
}

func bindQueue(t *testing.T, ch *amqp.Channel, prefix string, arguments amqp.Table) string {
	t.Helper()
	must(t, ch.ExchangeDeclare(prefix+event.Exchange, "topic", true, false, false, false, nil))
	queue, err := ch.QueueDeclare("", false, false, true, false, arguments)
	must(t, err)
	must(t, ch.QueueBind(queue.Name, event.KeyLog, prefix+event.Exchange, false, nil))
	return queue.Name
}

func listen(t *testing.T, url, prefix string) *sink {
	t.Helper()
	ch := channelTo(t, url)
	return consume(t, ch, bindQueue(t, ch, prefix, nil))
}

func consume(t *testing.T, ch *amqp.Channel, queue string) *sink {
	t.Helper()
	deliveries, err := ch.Consume(queue, "", true, false, false, false, nil)
	must(t, err)
	s := &sink{t: t, seen: map[any]bool{}}
	go func() {
		for delivery := range deliveries {
			s.take(delivery.Body)
		}
	}()
	return s
}

func (s *sink) take(body []byte) {
	var events []logEvent
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if err := decoder.Decode(&events); err != nil || len(events) > event.MaxBundle || len(body) > event.MaxMessageBytes {
		s.t.Errorf("a bundle of %d events in %d bytes: %v", len(events), len(body), err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bodies = append(s.bodies, body)
	for _, e := range events {
		if !s.seen[e["event_id"]] {
			s.seen[e["event_id"]] = true
			s.events = append(s.events, e)
		}
	}
}

// await returns the events once there are n, and fails if there are more.
func (s *sink) await(n int) (events []logEvent) {
	s.t.Helper()
	testbed.Eventually(s.t, "the events", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		events = slices.Clone(s.events)
		return len(events) >= n
	})
	if len(events) > n {
		s.t.Fatalf("got %d events, want %d", len(events), n)
	}
	return events
}

// shipper is one that is closed after the test, with its reports of trouble.
type shipper struct {
	*bedslog.Shipper
	t      *testing.T
	logger zerolog.Logger

	mu      sync.Mutex
	reports []string
}

func start(t *testing.T, url string, config bedslog.Config) *shipper {
	t.Helper()
	s := &shipper{t: t}
	config.URLs = []string{url}
	config.OnTrouble = func(err error) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.reports = append(s.reports, err.Error())
	}
	var err error
	s.Shipper, err = bedslog.New(config)
	must(t, err)
	s.logger = zerolog.New(s.Shipper)
	t.Cleanup(func() { _ = s.closeNow() })
	return s
}

func (s *shipper) closeNow() error {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	return s.Close(ended)
}

func (s *shipper) log(n int) {
	for at := range n {
		s.logger.Info().Int("n", at).Msg("event")
	}
}

// awaitReport returns how many reports hold the text, once one does.
func (s *shipper) awaitReport(text string) (count int) {
	s.t.Helper()
	testbed.Eventually(s.t, "a report of "+text, func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		count = strings.Count(strings.Join(s.reports, "\n"), text)
		return count > 0
	})
	return count
}
