package template_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/template"
	"github.com/beds-go/beds/pkg/event"
)

const accounts = `name = "T"
store = "rec"
soft_delete = true
[fields]
name = { type = "string", required = true }
plan = { type = "string", default = "free" }
code = { type = "string", immutable = true }
n    = { type = "integer", max = 100 }
home = { type = "object", fields = { city = { type = "string", required = true }, floor = { type = "integer", default = 1 } } }
pin  = { type = "string", hidden = true }
[[indexes]]
fields = ["name"]
unique = true
`

const (
	full = `{"name":"Ada","plan":"pro","code":"c","n":5,"home":{"city":"Oslo","floor":3}}`
	bare = `{"name":"Ada","plan":"free","code":null,"n":null,"home":null}`
)

func TestApplyGivesTheChangedRecord(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, accounts)
	for _, c := range []struct {
		old           string
		op            event.Op
		members, want string
	}{
		{"", "write", `"data":{"name":"Ada","pin":"1"}`, bare},
		{"", "write", `"data":{"name":"Ada","plan":null}`, strings.Replace(bare, `"free"`, `null`, 1)},
		{"", "write", `"data":{"name":"Ada","home.city":"Rome"}`, strings.Replace(bare, `"home":null`, `"home":{"city":"Rome","floor":1}`, 1)},
		{"", "upsert", `"key":"k","data":{"id":"k","name":"Ada"}`, bare},
		{full, "upsert", `"key":"k","data":{"name":"Ada"}`, strings.Replace(bare, `"code":null`, `"code":"c"`, 1)},
		{full, "update", `"key":["k"],"data":{"plan":null,"code":"c"}`, strings.Replace(full, `"pro"`, `null`, 1)},
		{full, "update", `"key":"k","data":{"home":{"floor":4}},"if_version":1`, strings.Replace(full, `3`, `4`, 1)},
		{full, "update", `"key":"k","data":{"home":null}`, `{"name":"Ada","plan":"pro","code":"c","n":5,"home":null}`},
		{full, "update", `"key":"k","inc":{"n":-7,"home.floor":1}`, `{"name":"Ada","plan":"pro","code":"c","n":-2,"home":{"city":"Oslo","floor":4}}`},
		{bare, "update", `"key":"k","inc":{"n":2}`, strings.Replace(bare, `"n":null`, `"n":2`, 1)},
		{bare, "update", `"key":"k","data":{"home.city":"Rome"}`, strings.Replace(bare, `"home":null`, `"home":{"city":"Rome","floor":1}`, 1)},
	} {
		var old template.Record
		if c.old != "" {
			old = create(t, tpl, "k", c.old)
		}
		before := slices.Clone(old)
		next, err := apply(t, tpl, old, c.op, c.members)
		if err != nil {
			t.Errorf("%s %s: %v", c.op, c.members, err)
		} else if got := declared(tpl, next); got != c.want {
			t.Errorf("%s %s\n got %s\nwant %s", c.op, c.members, got, c.want)
		}
		if !slices.EqualFunc(old, before, template.Value.Equal) {
			t.Errorf("%s %s changed the old record", c.op, c.members)
		}
	}
}

func TestNewChangeRefusesBadRequests(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, accounts)
	for _, c := range []struct {
		op      event.Op
		members string
		want    refusal
	}{
		{"write", ``, invalid("data", "needs data")},
		{"write", `"data":[]`, invalid("data", "not an array")},
		{"write", `"data":{}`, invalid("name", "required")},
		{"write", `"data":{"name":null}`, invalid("name", "required")},
		{"write", `"data":{"name":"a","home":{}}`, invalid("home.city", "required")},
		{"write", `"data":{"naame":"a"}`, invalid("naame", `did you mean "name"`)},
		{"write", `"data":{"name":"a","name":"b"}`, invalid("name", "twice")},
		{"write", `"data":{"name":"a","home":null,"home.city":"b"}`, invalid("home", "twice")},
		{"write", `"data":{"name":"a","version":2}`, invalid("version", "set by BEDS")},
		{"write", `"data":{"name":"a","id":7}`, invalid("id", "must be a string")},
		{"write", `"key":"","data":{"name":"a"}`, invalid("key", "1 to 128")},
		{"write", `"key":"` + strings.Repeat("k", 129) + `","data":{"name":"a"}`, invalid("key", "1 to 128")},
		{"write", `"data":{"name":"a"},"if_version":1`, invalid("if_version", "does not take")},
		{"upsert", `"data":{"name":"a"}`, invalid("key", "needs a key")},
		{"upsert", `"key":"k","data":{"id":"j","name":"a"}`, invalid("id", "cannot change")},
		{"update", `"key":"k","data":{}`, invalid("data", "at least one field")},
		{"update", `"key":"k","data":{"id":"k"}`, invalid("data", "at least one field")},
		{"update", `"key":"k","data":{"n":1},"inc":{"n":1}`, invalid("n", "twice")},
		{"update", `"key":"k","inc":{"name":1}`, invalid("name", "inc adds")},
		{"update", `"key":"k","inc":{"n":null}`, invalid("n", "inc adds")},
		{"update", `"where":{"n":1},"data":{"id":"j"}`, invalid("id", "set by BEDS")},
		{"update", `"where":{"n":1},"data":{"n":2},"if_version":1`, invalid("if_version", "needs a key")},
		{"delete", ``, invalid("where", "not empty")},
		{"delete", `"where":{}`, invalid("where", "not empty")},
		{"delete", `"where":{"and":[{}]}`, invalid("where", "empty")},
		{"delete", `"key":"k","where":{"n":1}`, invalid("where", "not both")},
		{"delete", `"where":{"n":1},"limit":1`, invalid("limit", "does not take")},
		{"delete", `"key":"k","select":["pin"]`, invalid("pin", "hidden")},
	} {
		_, err := tpl.NewChange(request(t, c.op, c.members))
		c.want.check(t, string(c.op)+" "+c.members, err)
	}
}

func TestApplyRefusesWhatTheStoredRecordRulesOut(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, accounts)
	live, plain := create(t, tpl, "k", full), create(t, tpl, "k", bare)
	deleted, _ := apply(t, tpl, live, "delete", `"key":"k"`)
	notFound, mismatch := refusal{event.CodeNotFound, "key", `"k"`}, refusal{event.CodeVersionMismatch, "if_version", ""}
	for _, c := range []struct {
		old     template.Record
		op      event.Op
		members string
		want    refusal
	}{
		{live, "write", `"data":{"name":"a"}`, refusal{event.CodeConflict, "key", "already has"}},
		{deleted, "write", `"data":{"name":"a"}`, refusal{event.CodeConflict, "key", "restore or upsert"}},
		{nil, "update", `"data":{"n":1}`, notFound},
		{deleted, "update", `"data":{"n":1}`, notFound},
		{deleted, "delete", `"if_version":2`, notFound},
		{live, "restore", `"if_version":1`, notFound},
		{live, "delete", `"if_version":2`, mismatch},
		{nil, "upsert", `"data":{"name":"a"},"if_version":1`, mismatch},
		{live, "update", `"data":{"code":"d"}`, invalid("code", "immutable")},
		{live, "upsert", `"data":{"name":"a","code":null}`, invalid("code", "immutable")},
		{plain, "update", `"data":{"code":"d"}`, invalid("code", "immutable")},
		{plain, "update", `"data":{"home.floor":2}`, invalid("home.city", "required")},
		{live, "update", `"inc":{"n":96}`, invalid("n", "at most 100")},
		{live, "update", `"inc":{"home.floor":9223372036854775805}`, invalid("home.floor", "out of range")},
	} {
		_, err := apply(t, tpl, c.old, c.op, `"key":"k",`+c.members)
		c.want.check(t, string(c.op)+" "+c.members, err)
	}
}

func TestApplyStampsTheVersionAndTimes(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, "soft_delete = true\n"+head+`a = "integer"`)
	var record template.Record
	for _, step := range []struct {
		op         event.Op
		data       string
		minutes    time.Duration
		want, tail string
	}{
		{"write", `,"data":{"a":1}`, 0, `1,"a":1`, `12:00:00.000Z"`},
		{"delete", ``, 2, `2,"a":1`, `12:02:00.000Z","deleted":"2030-01-31T12:02:00.000Z"`},
		{"restore", ``, 1, `3,"a":1`, `12:02:00.000Z"`},
		{"delete", ``, 3, `4,"a":1`, `12:03:00.000Z","deleted":"2030-01-31T12:03:00.000Z"`},
		{"upsert", `,"data":{}`, 4, `5,"a":null`, `12:04:00.000Z"`},
	} {
		change, err := tpl.NewChange(request(t, step.op, `"key":"k"`+step.data))
		if err == nil {
			record, err = change.Apply("k", record, noon.Add(step.minutes*time.Minute))
		}
		if err != nil {
			t.Fatalf("%s: %v", step.op, err)
		}
		want := `{"id":"k","version":` + step.want + `,"created":"2030-01-31T12:00:00.000Z","updated":"2030-01-31T` + step.tail + `}`
		if got := string(tpl.Render(record, nil)); got != want {
			t.Errorf("%s\n got %s\nwant %s", step.op, got, want)
		}
	}
	if got := string(tpl.RenderVersion(record)); got != `{"id":"k","version":5}` {
		t.Errorf("the receipt holds %s", got)
	}
}

func TestApplyRemovesARecordWithoutSoftDelete(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, everyType)
	if next, err := apply(t, tpl, create(t, tpl, "k", `{}`), "delete", `"key":"k"`); next != nil || err != nil {
		t.Errorf("got %v, %v", next, err)
	}
	_, err := tpl.NewChange(request(t, "restore", `"key":"k"`))
	invalid("op", "soft_delete").check(t, "restore", err)
}

func TestApplyRefusesAnUnknownOp(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{"hard deletes": head + `name = "string"`, "soft deletes": accounts} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tpl := mustLoad(t, text)
			old := create(t, tpl, "k", `{"name":"Ada"}`)
			for _, op := range []event.Op{"", "purge", event.OpFetch} {
				change := template.Change{Template: tpl, Op: op, Key: "k"}
				_, err := change.Apply("k", old, noon)
				invalid("op", "not an op that changes a record").check(t, string(op), err)
			}
		})
	}
}

func TestChangeWhereMatchesOnlyWhatItsOpActsOn(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, accounts)
	live := create(t, tpl, "k", full)
	deleted, _ := apply(t, tpl, live, "delete", `"key":"k"`)
	for _, op := range []event.Op{"delete", "restore"} {
		change, err := tpl.NewChange(request(t, op, `"where":{"n":5}`))
		if err != nil || change.MaxAffected != 1000 || change.Where.Matches(live) != (op == "delete") || change.Where.Matches(deleted) != (op == "restore") {
			t.Errorf("%s: got %+v, %v", op, change, err)
		}
	}
}

func TestIncIsExactAndNeverWraps(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, everyType)
	old := create(t, tpl, "k", `{"decimal":"0.10","integer":-9223372036854775808,"float":1e308}`)
	if next, err := apply(t, tpl, old, "update", `"key":"k","inc":{"decimal":0.2}`); err != nil || !strings.Contains(declared(tpl, next), `"decimal":"0.30"`) {
		t.Errorf("got %v, %v", next, err)
	}
	for field, amount := range map[string]string{"decimal": `"9999999999999999.90"`, "integer": "-1", "float": "1e308"} {
		_, err := apply(t, tpl, old, "update", `"key":"k","inc":{"`+field+`":`+amount+`}`)
		invalid(field, "out of range").check(t, field, err)
	}
}

func TestApplyRefusesARecordLargerThanAMessage(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, everyType)
	large := []byte(`"` + strings.Repeat("x", 3<<20) + `"`)
	old := tpl.NewRecord()
	old[tpl.Field("text").Index] = template.TextValue(string(large))
	change, err := tpl.NewChange(&event.Request{Op: "update", Key: []byte(`"k"`), Data: slices.Concat([]byte(`{"json":`), large, []byte(`}`))})
	if err == nil {
		_, err = change.Apply("k", old, noon)
	}
	tooLarge("data", "the limit is").check(t, "6 MiB", err)
}

func TestMovesUniqueValue(t *testing.T) {
	t.Parallel()
	tpl := mustLoad(t, accounts)
	ada, other := create(t, tpl, "k", full), create(t, tpl, "k", `{"name":"ada"}`)
	if tpl.MovesUniqueValue(ada, create(t, tpl, "k", bare)) || !tpl.MovesUniqueValue(ada, other) || !tpl.MovesUniqueValue(nil, ada) || !tpl.MovesUniqueValue(ada, nil) {
		t.Error("only a change of name, a create and a removal move it")
	}
}
