package console

import (
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/cluster"
)

// The template reaches these fields by name, so only rendering shows that they exist.
func TestOverview_ShowsANodesPools(t *testing.T) {
	card := nodeCard{
		Report:   cluster.Report{Node: "app-1", Service: "appServer", State: cluster.Ready},
		PoolRows: []poolRow{{Pool: cluster.Pool{Key: "rel.write"}, Rate: 1}},
	}
	p := &page{template: "overview", Data: overviewData{Span: "5m", Nodes: []nodeCard{card}}}
	html, err := render(p.template, "main", frame{page: p, Path: "/", Query: map[string][]string{}})
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"app-1", `data-key="rel.write"`, "wire flowing"} {
		if !strings.Contains(html, want) {
			t.Errorf("the page lacks %q:\n%s", want, html)
		}
	}
}

func TestMonitorAdd_SumsPoolsByKind(t *testing.T) {
	cases := map[string]measure{"rel.read": reads, "rec.write": writes, "log": logged, "job": others}
	for key, want := range cases {
		t.Run(key, func(t *testing.T) {
			id := poolID{run: "run", key: key}
			restarted := poolID{run: "new run", key: key}
			before := map[poolID]cluster.Pool{id: {Outcomes: map[string]int64{"ok": 10}}}
			after := map[poolID]cluster.Pool{
				id:        {Outcomes: map[string]int64{"ok": 16}},
				restarted: {Outcomes: map[string]int64{"ok": 100}},
			}
			var m monitor
			m.add(time.Now(), 3*time.Second, before, after)

			var sums [measures]float64
			sums[want] = 6
			sums[seconds] = 3
			if got := m.history[0].sums; got != sums {
				t.Errorf("got %v, want %v", got, sums)
			}
		})
	}
}
