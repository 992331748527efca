package syslogbroker

import (
	"bytes"
	"regexp"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/beds-go/beds/internal/base/rawjson"
	"github.com/beds-go/beds/internal/logs/logevent"
)

// grammar is that of RFC 5424, section 6.
var grammar = regexp.MustCompile(`^<\d{1,3}>1 \d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z [!-~]{1,255} [!-~]{1,48} - - ` +
	`(\[[a-z]+@32473( [!#-<>-\\^-~]{1,32}="([^"\\\]]|\\["\\\]])*")*\])+( .+)?$`)

func formatted(t *testing.T, message, name, value string) []byte {
	body := []byte{'{'}
	for _, member := range [][2]string{{"message", message}, {"service", name}, {"node", name}, {"file", value}} {
		body = rawjson.AppendString(rawjson.AppendName(body, member[0]), member[1])
	}
	body = append(rawjson.AppendString(rawjson.AppendName(append(body, `,"fields":{`...), name), value), "}}"...)
	record, cause := logevent.Parse(body)
	if cause != nil {
		t.Fatal(cause)
	}
	return format(record, 16, 1024)
}

func FuzzAnyEventIsOneWellFormedMessage(f *testing.F) {
	f.Add("", "", "")
	f.Add("a\nb\u2028\u0085", "a b=\"]é", "\\\"]\n\\")
	f.Add(strings.Repeat("€", 400), strings.Repeat("n", 300), strings.Repeat("]", 90))
	f.Fuzz(func(t *testing.T, message, name, value string) {
		got := formatted(t, message, name, value)
		if len(got) > 1024 || !utf8.Valid(got) || bytes.ContainsFunc(got, unicode.IsControl) || !grammar.Match(got) {
			t.Errorf("%d bytes: %q", len(got), got)
		}
	})
}

func TestFormat_DropsALargeFieldBeforeCuttingTheMessage(t *testing.T) {
	t.Parallel()
	const want = `<134>1 1970-01-01T00:00:00.000Z k k - - [beds@32473 level="info" truncated="true"][fields@32473] kept`
	if got := formatted(t, "kept", "k", strings.Repeat("v", 1000)); string(got) != want {
		t.Errorf("got %s", got)
	}
}
