package adopt_test

import (
	"errors"
	"maps"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/cli/adopt"
	"github.com/beds-go/beds/internal/store"
)

const notes = "name = \"Order\"\nstore = \"rel\"\n[fields]\ntitle = { type = \"string\", required = true }\ninvoice = \"string\"\n[[indexes]]\nfields = [\"title\"]\nunique = true\n"

func (s *shop) results() map[string]string {
	results := map[string]string{}
	for _, o := range s.outcomes {
		results[o.Source] = strings.TrimSpace(string(o.Result) + " " + o.Template)
	}
	return results
}

func TestFolderWritesEveryTableAndKeepsEditedFiles(t *testing.T) {
	t.Parallel()
	s := newShop(t)
	got, want := s.results(), map[string]string{
		"Users": "written Users_table", "Logger": "written Logger_table", "Größe?": "written Gro_e", "broken": "skipped", "(procedures)": "written Procedures",
	}
	for _, name := range strings.Fields("customer invoice line country token ticket odd_key visit hit aria_hit history spending large_invoice recent_hit order every") {
		want[name] = "written " + name
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v\nwant %v", got, want)
	}
	for name, part := range map[string]string{
		"Users_table": "reserved for a built-in", "every": "state is integer and not boolean", "hit": "at_least_once = true",
		"invoice": "refers to customer", "ticket": "unique index code serves", "order": `"and" is named and_`,
	} {
		if !strings.Contains(s.file(name), part) {
			t.Errorf("no %q in\n%s", part, s.file(name))
		}
	}
	s.expect(
		`write history "data":{"id":1,"n":1},"select":["n"]`, `{"n":1}`,
		`update history "key":1,"inc":{"n":1},"select":["n"]`, `{"n":2}`,
		`write Gro_e "data":{"id":1}`, `{"id":1}`,
	)

	s.put("line", "\uFEFF"+strings.ReplaceAll(s.file("line"), "\n", "\r\n")).edit("token", `= "token"`, `= "Tokens"`).declare("hit", "at_least_once = true")
	s.put("mine", strings.Replace(notes, "Order", "Later", 1)).serve().exec("CREATE TABLE later (id INT PRIMARY KEY)")
	edited := s.file("hit")
	s.adopt(false)
	for source, want := range map[string]string{
		"line": "unchanged line", "token": "kept Tokens", "hit": "kept hit", "later": "written later_table", "msLater": "skipped", "beds_receipts": "skipped",
	} {
		if got := s.results()[source]; got != want || s.file("hit") != edited {
			t.Errorf("%s: got %q, want %q", source, got, want)
		}
	}
	s.adopt(true)
	if s.results()["hit"] != string(adopt.Written)+" hit" || s.file("hit") == edited {
		t.Error("force left the edit")
	}
}

func TestNamesKeepApartTablesThatDifferInCase(t *testing.T) {
	t.Parallel()
	s := newShop(t, "Users")
	var foldsCase bool
	if err := s.db.QueryRow("SELECT @@lower_case_table_names > 0").Scan(&foldsCase); err != nil {
		t.Fatal(err)
	}
	s.exec("CREATE TABLE Item (a INT PRIMARY KEY); CREATE TABLE IF NOT EXISTS item (b INT PRIMARY KEY)")
	s.adopt(false)
	s.serve().expect(`write Item "data":{"a":1}`, `{"a":1}`)
	if !foldsCase {
		s.expect(`write item_table "data":{"b":2}`, `{"b":2}`)
	}
}

func TestNamesReplaceWhatATemplateCannotUse(t *testing.T) {
	t.Parallel()
	const values = `"id":2,"version":"v","created":"2030-01-31","and_":3,"or_":4,"not_":5,"Unit Price":6,"a.b":7,"tick` + "`" + `s":"?","why?":"'","2nd":8,"größe":9,"x":10,"a_b":11,"it's #1 /*":"?"`
	newShop(t, "order").expect(
		`write order "data":{"key":1,`+values+`}`, `{"key":1,`+values+`}`,
		`update order "where":{"why?":"'","a.b":7,"and_":3,"it's #1 /*":"?"},"data":{"why?":"?"},"inc":{"Unit Price":1},"select":["Unit Price","why?"]`, `{"Unit Price":7,"why?":"?"}`,
		`fetch order "order":["-x","a.b"],"select":["version"]`, `{"version":"v"}`,
		`update order "key":1,"data":{"id":3},"if_version":1`, `invalid if_version: …version_column…`,
	)
}

func TestStoreRefusesATemplateThatMisreadsItsTable(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "invoice", "reward")
	for _, c := range [][4]string{
		{"invoice", "scale = 2", "scale = 1", "needs scale = 2"},
		{"invoice", `["id"]`, `["customer"]`, "no unique index"},
		{"invoice", "\npaid ", "\nowed ", "no column `owed`"},
		{"invoice", `table       = "invoice"`, `table = "invoices"`, "no table"},
		{"customer", ", read_only = true", "", "needs read_only"},
		{"Procedures", `"inout"`, `"out"`, "is inout stamp"},
		{"Procedures", "[procedures.reward]", "[procedures.reward]\nroutine = \"award\"", "no procedure `award`"},
	} {
		before := s.file(c[0])
		if err := s.edit(c[0], c[1], c[2]).start(); !errors.Is(err, store.ErrSetup) || !strings.Contains(err.Error(), c[3]) {
			t.Errorf("%v: %v", c, err)
		}
		s.put(c[0], before)
	}
}
