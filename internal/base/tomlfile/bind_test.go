package tomlfile_test

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/base/tomlfile"
)

type common struct {
	Name string `toml:"name"`
}

type limits struct {
	Low  int8   `toml:"low"`
	High uint16 `toml:"high"`
}

type settings struct {
	common
	On      *bool             `toml:"on"`
	Tags    []string          `toml:"tags"`
	Address netip.Addr        `toml:"address"`
	Limits  limits            `toml:"limits"`
	Named   map[string]limits `toml:"named"`
	Raw     *tomlfile.Node    `toml:"raw"`
	Raws    []*tomlfile.Node  `toml:"raws"`
}

func TestBindMergesFileAfterFile(t *testing.T) {
	t.Parallel()
	first := parse(t, "name = 'a'\ntags = ['x', 'y']\nlimits.low = 1\nnamed.p.low = 2\nnamed.q.low = 3\nraw = 1.50")
	second := parse(t, "on = true\ntags = ['z']\nlimits.high = 4\nnamed.p.high = 5\naddress = '::1'\nraws = [1, 'b']")
	var got settings
	for _, root := range []*tomlfile.Node{first, nil, second} {
		if err := tomlfile.Bind(root, &got); err != nil {
			t.Fatal(err)
		}
	}
	want := settings{
		common: common{"a"}, On: new(true), Tags: []string{"z"}, Address: netip.IPv6Loopback(),
		Limits: limits{1, 4}, Named: map[string]limits{"p": {2, 5}, "q": {3, 0}},
		Raw: first.Child("raw"), Raws: second.Child("raws").Children,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func TestBindReportsEveryFault(t *testing.T) {
	t.Parallel()
	err := tomlfile.Bind(parse(t, `namr = "a"
on = "yes"
tags = ["x",
  1]
address = []
named = 3
[limits]
low = 128
high = -1
highest_of_all = 1
`), &settings{})
	want := strings.Join([]string{
		`f.toml:1: unknown key "namr"; did you mean "name"?`,
		`f.toml:2: on must be a boolean, not a string`,
		`f.toml:4: tags[1] must be a string, not an integer`,
		`f.toml:5: address must be a string, not a list`,
		`f.toml:6: named must be a table, not an integer`,
		`f.toml:8: limits.low is out of range`,
		`f.toml:9: limits.high is out of range`,
		`f.toml:10: unknown key "limits.highest_of_all"; the nearest known key is "high"`,
	}, "\n")
	if err == nil || err.Error() != want {
		t.Errorf("got:\n%v\nwant:\n%s", err, want)
	}
}
