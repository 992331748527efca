package template_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const jobFields = head + "n = \"integer\"\nday = \"date\"\nuser = \"string\"\npin = { type = \"string\", hidden = true }\nx = \"float\"\n"

func TestLoadRefusesABadWarehouseOrRollupWithItsLine(t *testing.T) {
	t.Parallel()
	const aged, rollup = "[warehouse]\nolder_than = \"1d\"\n", "[[rollups]]\nname = \"R\"\n"
	const counted = rollup + "measures = { c = \"count\" }\n"
	for _, c := range []struct{ text, line, says string }{
		{"[warehouse]\n", "9", "older_than"},
		{aged + `age_field = "n"`, "11", "date or datetime"},
		{aged + `to = "live"`, "11", `"cool" or "cold"`},
		{aged + `cold_after = "1h"`, "11", "more than older_than"},
		{aged + `where = { m = 1 }`, "11", `no field "m"`},
		{aged + `schedule = "0 3 * *"`, "11", "five cron fields"},
		{aged + `schedule = "0 3 30 2 *"`, "11", "no such date"},
		{rollup, "9", "needs measures"},
		{"[[rollups]]\nname = \"t\"\nmeasures = { c = \"count\" }", "10", "already taken"},
		{rollup + `measures = { s = "sum(user)" }`, "11", "does not apply"},
		{rollup + `measures = { s = "median(n)" }`, "11", "no function"},
		{rollup + `measures = { s = "max(pin)" }`, "11", "hidden"},
		{rollup + `measures = { s = "n" }`, "11", "sum(n)"},
		{counted + `group_by = ["hour(day)"]`, "12", "does not apply"},
		{counted + `group_by = ["day", "day(created)"]`, "12", "name of its own"},
	} {
		if _, err := load(jobFields + c.text); err == nil || !strings.Contains(err.Error(), "T.toml:"+c.line+":") || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%s\ngot %v, want line %s and %q", c.text, err, c.line, c.says)
		}
	}
}

func TestRollupShowsOwnersOnlyTheirOwnRows(t *testing.T) {
	t.Parallel()
	source := mustLoad(t, jobFields+"[access]\nowner = \"user\"\nfetch = [\"owner\", \"support\"]\n"+
		"[[rollups]]\nname = \"All\"\nmeasures = { c = \"count\" }\n[[rollups]]\nname = \"Own\"\ngroup_by = [\"user\"]\nmeasures = { c = \"count\" }")
	user, support := &event.Actor{ID: "ada", Source: event.SourceLogin}, &event.Actor{ID: "bo", Source: event.SourceLogin, Roles: []string{"support"}}
	all, own := source.Rollups[0], source.Rollups[1]
	if all.Grant(user, event.OpFetch) != template.NoRecords || own.Grant(user, event.OpFetch) != template.OwnRecords || all.Grant(support, event.OpFetch) != template.AllRecords {
		t.Errorf("the rules are %v and %v", all.Access, own.Access)
	}
}

func TestSummaryResumesFromItsJSON(t *testing.T) {
	t.Parallel()
	source := mustLoad(t, jobFields+"[[rollups]]\nname = \"R\"\ngroup_by = [\"hour(created)\"]\n"+
		`measures = { total = "sum(n)", mean = "avg(x)", least = "min(n)" }`)
	rollup, summary := source.Rollups[0], template.Summary{}
	for _, n := range []int64{1 << 62, 1 << 62, 1 << 62, -1 << 63, 1} {
		r := source.NewRecord()
		r[source.Created.Index], r[source.Field("n").Index] = template.IntValue(noon.UnixMilli()+59*60_000), template.IntValue(n)
		r[source.Field("x").Index] = template.Value{Present: true, Float: 0.1}
		rollup.Rollup.Summarize(summary, r)
		stored, err := json.Marshal(summary)
		if summary = nil; err != nil || json.Unmarshal(stored, &summary) != nil || len(summary) != 1 {
			t.Fatal(string(stored), err)
		}
	}
	for group, totals := range summary {
		row, cause := rollup.Row(1, group, totals)
		const want = `"hour":"2030-01-31T12:00:00.000Z","total":4611686018427387905,"mean":0.1,"least":-9223372036854775808}`
		if cause != nil || !strings.HasSuffix(string(rollup.Render(row, nil)), want) {
			t.Errorf("got %v, %v", row, cause)
		}
	}
}
