package bedslog_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/slogtest"
	"time"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/testbed"
	"github.com/beds-go/beds/pkg/bedslog"
	"github.com/beds-go/beds/pkg/event"
)

func TestExampleShipsBothEvents(t *testing.T) {
	url := testbed.AMQP(t)
	t.Setenv("BEDS_URL", url)
	t.Setenv("STATE_DIRECTORY", t.TempDir())
	sink := listen(t, url, "")
	ExampleNew()
	if events := sink.await(2); events[0]["order"] != "order-1042" || events[1]["message"] != "stock is low" {
		t.Errorf("got %v", events)
	}
}

func TestWriteMakesEveryLineACompleteEvent(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	sink := listen(t, url, "blue_")
	s := start(t, url, bedslog.Config{ExchangePrefix: "blue_", Service: "shop", Node: "shop-1", Env: "qa"})
	for at, c := range []struct{ line, want string }{
		{`{"message":"hi","big":9007199254740993}`, `{"message":"hi","big":9007199254740993,"service":"shop","node":"shop-1","env":"qa"}`},
		{`{"event_id":"e1","created":"2020-01-02T03:04:05Z","service":"own","msg":"m"}`, `{"event_id":"e1","created":"2020-01-02T03:04:05Z","service":"own","message":"m"}`},
		{`{"time":"2020-01-02T04:04:05+01:00","level":"WARNING"}`, `{"created":"2020-01-02T03:04:05Z","level":"warn","message":"(no message)"}`},
		{`{"level":"panic","message":"a","message":"b"}`, `{"level":"fatal","message":"a","message_":"b"}`},
		{`{"level":7,"time":"noon","service":[1]}`, `{"level":null,"level_":7,"time_":"noon","service":"shop","service_":[1]}`},
		{"plain \"text\" \xff\r\n", `{"message":"plain \"text\" \ufffd"}`},
		{"{\"message\":\"a\xffb\"}", `{"message":"a\ufffdb"}`},
		{`[1,2]`, `{"message":"[1,2]"}`},
		{`{"message":"torn`, `{"message":"{\"message\":\"torn"}`},
		{"\ufeff{\"message\":\"pretty\",\r\n\"a\":[\n1]}", `{"message":"pretty","a":[1]}`},
	} {
		_, err := fmt.Fprint(s, c.line)
		must(t, err)
		_, err = fmt.Fprint(s, " \n")
		must(t, err)
		got := sink.await(at + 1)[at]
		if _, err := time.Parse(time.RFC3339, fmt.Sprint(got["created"])); err != nil || got["event_id"] == nil {
			t.Errorf("%q gave %v", c.line, got)
		}
		var want logEvent
		decoder := json.NewDecoder(strings.NewReader(c.want))
		decoder.UseNumber()
		must(t, decoder.Decode(&want))
		for name, value := range want {
			if fmt.Sprint(got[name]) != fmt.Sprint(value) {
				t.Errorf("%q gave %s = %v, want %v", c.line, name, got[name], value)
			}
		}
	}
}

func TestWriteCutsAndMarksAnEventPastALimit(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	sink := listen(t, url, "")
	s := start(t, url, bedslog.Config{})
	deep := strings.Repeat("[", 70) + strings.Repeat("]", 70)
	s.logger.Error().Str("kept", "yes").Msg(strings.Repeat("é", event.MaxRequestBytes/2+1))
	s.logger.Error().Str("kept", "yes").RawJSON("deep", []byte(deep)).Msg("deep")
	wide := s.logger.Error().Str("kept", "yes")
	for at := range 100 {
		wide.Str(fmt.Sprint(at), strings.Repeat("x", 50_000))
	}
	wide.Msg("wide")

	events := sink.await(3)
	for _, e := range events {
		if e["truncated"] == nil || e["kept"] != "yes" || e["level"] != "error" {
			t.Errorf("got %.200v", fmt.Sprint(e))
		}
	}
	if !strings.HasSuffix(fmt.Sprint(events[0]["message"]), "é…") || events[1]["deep"] != deep {
		t.Error("a cut value lost its content")
	}
	for _, body := range sink.bodies {
		for text := range rawjson.Elements(body) {
			if len(text) > event.MaxRequestBytes || rawjson.DeeperThan(text, event.MaxNesting) {
				t.Errorf("an event of %d bytes is past a limit", len(text))
			}
		}
	}
}

func TestShipperBundlesConcurrentEvents(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	sink := listen(t, url, "")
	s := start(t, url, bedslog.Config{})
	var loggers sync.WaitGroup
	for range 8 {
		loggers.Go(func() { s.log(500) })
	}
	loggers.Wait()
	must(t, s.Flush(t.Context()))
	if stats := s.Stats(); stats != (bedslog.Stats{Shipped: 4000}) {
		t.Errorf("got %+v", stats)
	}
	sink.await(4000)
	if len(sink.bodies) >= 4000 {
		t.Error("no events shared a message")
	}
	must(t, s.Close(t.Context()))
	if _, err := fmt.Fprint(s, "late"); !errors.Is(err, bedslog.ErrClosed) {
		t.Errorf("a write after Close gave %v", err)
	}
}

func TestHandlerKeepsSlogsRules(t *testing.T) {
	t.Parallel()
	url := testbed.AMQP(t)
	sink := listen(t, url, "")
	s := start(t, url, bedslog.Config{})
	count := 0
	slogtest.Run(t, func(*testing.T) slog.Handler { return s.Handler(nil) }, func(t *testing.T) map[string]any {
		count++
		e := sink.await(count)[count-1]
		// An event is dated even when its record is not.
		e[slog.MessageKey] = e["message"]
		if !strings.HasSuffix(t.Name(), "zero-time") {
			e[slog.TimeKey] = e["created"]
		}
		return e
	})

	logger := slog.New(s.Handler(&slog.HandlerOptions{AddSource: true, Level: slog.Level(-8)}))
	for level, want := range map[slog.Level]string{-8: "trace", -4: "debug", 2: "info", 4: "warn", 8: "error", 12: "fatal"} {
		logger.Log(t.Context(), level, "m")
		count++
		if e := sink.await(count)[count-1]; e["level"] != want || !strings.HasSuffix(fmt.Sprint(e["file"]), "events_test.go") || e["line"] == nil {
			t.Errorf("level %d gave %v", level, e)
		}
	}
}

func TestNewRefusesAMalformedConfig(t *testing.T) {
	t.Parallel()
	for _, config := range []bedslog.Config{{}, {URLs: []string{"http://u:hunter2@h"}}, {URLs: []string{"http://h"}, BufferEvents: -1}} {
		if _, err := bedslog.New(config); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v gave %v", config, err)
		}
	}
}
