package cli_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/beds-go/beds/internal/testbed"
)

func TestPing_NamesWhoAnswersAndFailsIfNobodyDoes(t *testing.T) {
	t.Parallel()
	answers := reply{Records: decode[[]record](t, shared.ok(t, "ping"))}
	same(t, answers.column("pool"), "rBroker wBroker rBroker wBroker adminBrokerOut")
	answers.Records = decode[[]record](t, shared.fails(t, "nobody: unavailable", "ping", "rel.read", "nobody"))
	same(t, answers.column("ok"), "true false")
}

func TestRecords_KeepNumbersExact(t *testing.T) {
	t.Parallel()
	write := []string{"write", "Orders", "--id", "life-1", `{"customer":"Life","total":12.5,"quantity":9007199254740993}`}
	key := shared.reply(t, write...).column("id")
	again := shared.reply(t, write...)
	same(t, fmt.Sprint(again.Replayed, " ", again.column("id")), "true "+key)

	shared.ok(t, "update", "Orders", key, `{"status":"paid"}`, "--inc", "quantity=+2", "--inc", "total=-0.01", "--if-version", "1")
	shared.fails(t, "version_mismatch", "update", "Orders", key, "--inc", "quantity=1", "--if-version", "1")
	shared.typing(`{"note":"piped"}`).ok(t, "update", "orders", "customer=eq.Life")
	got := shared.reply(t, "fetch", "Orders", key).Records[0]
	same(t, fmt.Sprintln(got["quantity"], got["total"], got["status"], got["note"], got["version"]), "9007199254740995 12.49 paid piped 3\n")

	same(t, shared.reply(t, "delete", "Orders", key).Count, 1)
	same(t, decode[reply](t, shared.fails(t, "not_found", "fetch", "Orders", key)).Error.Code, "not_found")
}

func TestRecords_UpsertRestoreAndAsync(t *testing.T) {
	t.Parallel()
	shared.ok(t, "write", "Notes", "--upsert", "--key", "a=b", `{"title":"first","body":"gone"}`)
	shared.ok(t, "write", "Notes", "--upsert", `{"id":"a=b","title":"second"}`)
	shared.ok(t, "delete", "Notes", "--key", "a=b")
	same(t, shared.reply(t, "fetch", "Notes", "id=eq.a=b", "deleted=only").Count, 1)
	shared.ok(t, "delete", "Notes", "--key", "a=b", "--restore")
	note := shared.reply(t, "fetch", "Notes", "--key", "a=b")
	same(t, note.column("title")+" "+note.column("body"), "second <nil>")

	same(t, shared.reply(t, "write", "Notes", "--async", "--id", "later-1", `{"title":"later"}`).ID, "later-1")
	testbed.Eventually(t, "the write", func() bool { return shared.reply(t, "fetch", "Notes", "title=eq.later").Count == 1 })
}

func TestRecords_AreWrittenOnceAndFetchedInPages(t *testing.T) {
	t.Parallel()
	var lines strings.Builder
	for n := range 1200 {
		fmt.Fprintf(&lines, "{\"customer\":\"Many\",\"quantity\":%d}\r\n", n)
	}
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(lines.String())
	must(t, err)
	for _, text := range []string{"\ufeff" + lines.String(), utf16} {
		same(t, len(decode[[]reply](t, shared.typing(text).ok(t, "write", "Orders", "--id", "many"))), 1200)
	}

	query := []string{"fetch", "Orders", "customer=eq.Many", "order=quantity.desc", "select=quantity"}
	first := shared.reply(t, append(query, "limit=2", "--count")...)
	same(t, fmt.Sprint(first.column("quantity"), " of ", first.Total), "1199 1198 of 1200")
	same(t, shared.reply(t, append(query, "limit=2", "cursor="+first.Cursor)...).column("quantity"), "1197 1196")
	all := shared.reply(t, append(query, "--all", "--count")...)
	same(t, fmt.Sprint(len(all.Records), all.Count, all.Total, all.Cursor == ""), "1200 1200 1200 true")
	same(t, strings.Count(shared.ok(t, append(query, "--all", "--json=false")...), "\n"), 1201)

	shared.fails(t, "max_affected", "delete", "Orders", "customer=eq.Many")
	same(t, shared.reply(t, "delete", "Orders", "customer=eq.Many", "or=(quantity.lt.5,quantity.gte.1195)").Count, 10)
}

func TestRecords_ABadOneFailsAloneAndNamesItsField(t *testing.T) {
	t.Parallel()
	data := `[{"customer":"Alone"},{"customer":"Alone","total":1.234},{"customer":"Alone"}]`
	same(t, decode[[]reply](t, shared.fails(t, "record 2: invalid", "write", "Orders", data))[1].Error.Field, "total")
	same(t, shared.reply(t, "fetch", "Orders", "customer=eq.Alone").Count, 2)
}

func TestCommands_ExplainMistakes(t *testing.T) {
	t.Parallel()
	for cause, arguments := range map[string][]string{
		"(field customer)":           {"write", "Orders", `{"total":1}`},
		`did you mean "Orders"`:      {"fetch", "Ordres"},
		"not JSON: line 3":           {"write", "Orders", "{}\n{\n\"a\":b}"},
		"the data is empty":          {"write", "Orders"},
		"a number, not an object":    {"write", "Orders", "[{},1]"},
		"single quotes":              {"write", "Orders", "customer:Ada", "total:1"},
		"are for one record":         {"write", "Orders", "--key", "k", "[{},{}]"},
		"needs a template":           {"fetch"},
		"(field total)":              {"fetch", "Orders", "total=10"},
		"second key":                 {"fetch", "Orders", "a", "b"},
		"the key is empty":           {"delete", "Orders", ""},
		"delete needs a key":         {"delete", "Orders"},
		"delete does not take limit": {"delete", "Orders", "customer=eq.Nobody", "limit=1"},
		"--inc takes":                {"update", "Orders", "k", "--inc", "quantity=1,\"total\":2"},
		"--id is empty":              {"delete", "Orders", "k", "--id", ""},
		"--level takes":              {"logs", "--level", "loud"},
		"--since takes":              {"logs", "--since", "yesterday"},
		"unknown flag":               {"ping", "--loud"},
		"unknown command":            {"fetsh"},
		`did you mean "check"`:       {"template", "chek"},
	} {
		shared.fails(t, cause, arguments...)
	}
}

func TestTerminal_GetsTablesAndNoControlCharacters(t *testing.T) {
	t.Parallel()
	const hostile = `\u001b[2Ja\nb\u009b\u202e`
	shared.ok(t, "write", "Orders", `[{"id":"tty-1","customer":"日本語","note":"`+hostile+`"},{"id":"tty-2","customer":"Ada"}]`)
	same(t, shared.onTerminal(t, "fetch", "Orders", "id=like.tty-*", "select=id,customer,note", "order=id"), ""+
		"id     customer  note\n"+
		`tty-1  日本語    \x1b[2Ja\nb\u009b\u202e`+"\n"+
		"tty-2  Ada       -\n"+
		"2 records\n")
	holds(t, shared.onTerminal(t, "fetch", "Orders", "tty-1", "--json"), `"note": "`+hostile+`"`)
	holds(t, shared.onTerminal(t, "write", "Orders"), "the data is missing")
	if shown := shared.onTerminal(t, "fetch", "Orders", "\x1b[2J=eq.1"); strings.Contains(shown, "\x1b") {
		t.Errorf("an error passed a control character: %q", shown)
	}
}
