package logform

import (
	"testing"
	"time"
)

func TestLevel(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"info": "info", "WARNING": "warn", "panic": "fatal", "Critical": "fatal",
		"INFO+2": "info", "INFO+4": "warn", "INFO-1": "debug", "ERROR+40": "fatal", "DEBUG-40": "trace",
		"loud": "", "info+x": "",
	} {
		t.Run(text, func(t *testing.T) {
			t.Parallel()
			if got, ok := Level(text); got != want || ok != (want != "") {
				t.Errorf("got %q, %t; want %q", got, ok, want)
			}
		})
	}
}

func TestTime(t *testing.T) {
	t.Parallel()
	noon := time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)
	for name, raw := range map[string]string{
		"RFC 3339":     `"2030-01-31t13:00:00+01:00"`,
		"seconds":      "1896091200",
		"milliseconds": "1896091200000",
		"microseconds": "1896091200000000",
		"nanoseconds":  "1896091200000000000",
	} {
		t.Run("reads "+name, func(t *testing.T) {
			t.Parallel()
			if got, ok := Time([]byte(raw)); !ok || !got.Equal(noon) {
				t.Errorf("got %v, %t", got, ok)
			}
		})
	}
	for _, raw := range []string{`"2030-01-31"`, "-1", "12", "1.5", "null"} {
		t.Run("refuses "+raw, func(t *testing.T) {
			t.Parallel()
			if got, ok := Time([]byte(raw)); ok {
				t.Errorf("got %v", got)
			}
		})
	}
}
