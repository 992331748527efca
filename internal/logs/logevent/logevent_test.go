package logevent

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/rs/zerolog"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const someTrace = "4bf92f3577b34da6a3ce929d0e0e4736"

// present renders the members that are not null.
func present(record template.Record) string {
	selection := make(template.Selection, len(record))
	for at, v := range record {
		selection[at] = v.Present
	}
	return string(logger.Render(record, selection))
}

func TestParseReadsEachSpelling(t *testing.T) {
	t.Parallel()
	const noon, plain = `{"created":"2030-01-31T12:00:00.000Z",`, `"level":"info","message":"m"`
	for body, want := range map[string]string{
		`{"message":"m","event_id":"","level":null,"fields":null}`:      `{` + plain + `}`,
		`{"msg":"m","time":"2030-01-31t13:00:00.0009+01:00"}`:           noon + plain + `}`,
		`{"msg":"m","time":1896091200}`:                                 noon + plain + `}`,
		`{"msg":"m","time":1896091200000}`:                              noon + plain + `}`,
		`{"msg":"m","created":1896091200000000000}`:                     noon + plain + `}`,
		`{"msg":"m","time":12}`:                                         `{` + plain + `,"fields":{"time":12}}`,
		`{"msg":"other","message":"m"}`:                                 `{` + plain + `,"fields":{"msg":"other"}}`,
		`{"message":"m","message":"again"}`:                             `{` + plain + `,"fields":{"message":"again"}}`,
		`{"message":"m","caller":"C:/a.go:7"}`:                          `{` + plain + `,"file":"C:/a.go","line":7}`,
		`{"message":"m","caller":"Ada","source":"web","line":"north"}`:  `{` + plain + `,"fields":{"line":"north","caller":"Ada","source":"web"}}`,
		`{"message":"m","n":12345678901234567890.10,"fields":{"a":[]}}`: `{` + plain + `,"fields":{"n":12345678901234567890.10,"a":[]}}`,
		`{"message":"m","stored":1,"terms":["a=b"],"fields":7}`:         `{` + plain + `,"fields":{"stored":1,"terms":["a=b"],"fields":7}}`,
		`{"message":"m","traceparent":"junk"}`:                          `{` + plain + `,"fields":{"traceparent":"junk"}}`,

		`{"message":"m","traceparent":"00-` + someTrace + `-00f067aa0ba902b7-01"}`: `{` + plain + `,"trace_id":"` + someTrace + `"}`,
		`{"message":"m","service":"` + strings.Repeat("s", 1025) + `"}`:            `{` + plain + `,"fields":{"service":"` + strings.Repeat("s", 1025) + `"}}`,
	} {
		if record, cause := Parse([]byte(body)); cause != nil || present(record) != want {
			t.Errorf("%s\n gave %s, %v\n want %s", body, present(record), cause, want)
		}
	}
}

func TestParseKnowsTheLevelsOfOtherLoggers(t *testing.T) {
	t.Parallel()
	for given, want := range map[string]string{
		"Warning": "warn", "panic": "fatal", "CRITICAL": "fatal", "INFO+2": "info", "DEBUG-4": "trace", "DEBUG-40": "trace", "ERROR+3": "error", "ERROR+4": "fatal",
	} {
		if record, cause := Parse([]byte(`{"message":"m","level":"` + given + `"}`)); cause != nil || record[level.Index].Text != want {
			t.Errorf("%s gave %s, %v", given, present(record), cause)
		}
	}
}

func TestParseRefusesByName(t *testing.T) {
	t.Parallel()
	for body, want := range map[string]string{
		`[]`:                                "invalid ",
		`{}`:                                "invalid message",
		`{"message":7}`:                     "invalid message",
		`{"message":"\ud800"}`:              "invalid message",
		"{\"message\":\"\xff\"}":            "invalid ",
		`{"message":"m","level":"loud"}`:    "invalid level",
		`{"message":"m","created":"today"}`: "invalid created",
		`{"message":"m","created":-1}`:      "invalid created",
		`{"message":"m","event_id":7}`:      "invalid event_id",

		`{"message":"m","event_id":"` + strings.Repeat("i", 129) + `"}`:                 "invalid event_id",
		`{"message":"` + strings.Repeat("m", event.MaxRequestBytes) + `"}`:              "too_large ",
		`{"message":"m","a":` + strings.Repeat("[", 64) + strings.Repeat("]", 64) + `}`: "too_large ",
	} {
		if cause := Check([]byte(body)); cause == nil || string(cause.Code)+" "+cause.Field != want {
			t.Errorf("%.80s gave %v, want %s", body, cause, want)
		}
	}
}

func TestParseReadsWhatZerologAndSlogWrite(t *testing.T) {
	t.Parallel()
	var fromZerolog, fromSlog bytes.Buffer
	began := time.Now().Truncate(time.Second)
	z := zerolog.New(&fromZerolog).With().Timestamp().Caller().Logger()
	z.Warn().Str("service", "shop").Dict("order", zerolog.Dict().Int64("id", 1<<62+1)).Msg("late\n")
	slog.New(slog.NewJSONHandler(&fromSlog, &slog.HandlerOptions{AddSource: true})).
		Log(t.Context(), slog.LevelWarn+1, "late\n", "service", "shop", slog.Group("order", "id", int64(1<<62+1)))
	for _, text := range [][]byte{fromZerolog.Bytes(), fromSlog.Bytes()} {
		r, cause := Parse(bytes.TrimSpace(text))
		if cause != nil {
			t.Fatalf("%s gave %v", text, cause)
		}
		got := present(r)
		if r[created.Index].Int < began.UnixMilli() || r[line.Index].Int == 0 || !strings.HasSuffix(r[file.Index].Text, "logevent_test.go") ||
			!strings.Contains(got, `"level":"warn","message":"late\n","service":"shop"`) || !strings.HasSuffix(got, `"fields":{"order":{"id":4611686018427387905}}}`) {
			t.Errorf("%s gave %s", text, got)
		}
	}
}

func TestTermsNameEveryShortValue(t *testing.T) {
	t.Parallel()
	longest := strings.Repeat("v", MaxTermBytes-len("k="))
	got := Terms([]byte(`{"a":"x \"y\"","n":1.50,"ok":true,"no":null,"o":{"p":{"q":1},"e":{}},"l":[1,[2,1],{"m":3}],"k":"` + longest + `","k2":"` + longest + `"}`))
	want := []string{`a=x "y"`, "n=1.50", "ok=true", "no=null", "o.p.q=1", "l=1", "l=2", "l.m=3", "k=" + longest}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	for count, last := range map[int]string{maxTerms: "n=63", 500: moreTerms} {
		var numbers []string
		for n := range count {
			numbers = append(numbers, fmt.Sprint(n))
		}
		if got := Terms([]byte(`{"n":[` + strings.Join(numbers, ",") + `],"n":0}`)); len(got) > maxTerms+1 || got[len(got)-1] != last {
			t.Errorf("%d values gave %q", count, got)
		}
	}
}

func FuzzAnEventIsRefusedOrRendersAsJSON(f *testing.F) {
	for _, seed := range []string{
		`{"message":"m","level":"INFO+2","time":1896091200,"caller":"a.go:1","fields":{"a":[1,{"b":"\u0000"}]}}`,
		`{"msg":"m","source":{"function":"f","file":"a.go","line":1},"\ud800":"\udc00","":{"":[]},"depth":1e99}`,
		`{"message":"m","created":"0000-01-01T00:00:00+23:59","traceparent":"00"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		body, err := rawjson.Check(body)
		if err != nil {
			return
		}
		record, cause := Parse(body)
		if cause != nil {
			if !utf8.ValidString(cause.Message) {
				t.Fatalf("the error is %q", cause.Message)
			}
			return
		}
		Index(record)
		if text := present(record); !json.Valid([]byte(text)) || !utf8.ValidString(text) || !record[message.Index].Present {
			t.Fatalf("it renders as %q", text)
		}
		for at, term := range record[terms.Index].List {
			if at > maxTerms || len(term.Text) > MaxTermBytes || !utf8.ValidString(term.Text) {
				t.Fatalf("term %d is %q", at, term.Text)
			}
		}
	})
}
