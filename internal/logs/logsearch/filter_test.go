package logsearch

import (
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2030, 1, 31, 12, 0, 0, 0, time.UTC)

func TestFilterMatches(t *testing.T) {
	record := []byte(`{"created":"2030-01-31T11:50:00Z","level":"warn","service":"shop","message":"Card declined","fields":{"order":{"id":1042}}}`)
	cases := []struct {
		name    string
		options Options
		want    bool
	}{
		{"no options", Options{}, true},
		{"a lower level", Options{Level: "info"}, true},
		{"a higher level", Options{Level: "error"}, false},
		{"another service", Options{Service: "mail"}, false},
		{"text in another case", Options{Text: "CARD"}, true},
		{"a nested field", Options{Fields: []string{"order.id=1042"}}, true},
		{"one field of two", Options{Fields: []string{"order.id=1042", "user=ada"}}, false},
		{"since is inclusive", Options{Since: "10m"}, true},
		{"until is exclusive", Options{Until: "10m"}, false},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			filter, err := c.options.Filter(noon)
			if err != nil {
				t.Fatal(err)
			}
			if got := filter.Matches(record); got != c.want {
				t.Errorf("got %v, want %v", got, c.want)
			}
		})
	}
}

func TestOptionsFilterNamesTheBadOption(t *testing.T) {
	cases := map[string]Options{
		"level": {Level: "loud"},
		"field": {Fields: []string{"order.id"}},
		"since": {Since: "yesterday"},
		"until": {Until: "soon"},
	}
	for name, options := range cases {
		t.Run(name, func(t *testing.T) {
			_, err := options.Filter(noon)
			if err == nil || !strings.HasPrefix(err.Error(), name) {
				t.Errorf("got %v", err)
			}
		})
	}
}
