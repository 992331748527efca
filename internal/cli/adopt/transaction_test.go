package adopt_test

import (
	"strings"
	"sync"
	"testing"

	"github.com/beds-go/beds/internal/store"
)

func steps(members string, steps ...string) string {
	return `transaction - ` + members + `"args":{"steps":[` + strings.Join(steps, ",") + `]}`
}

const (
	newCustomer = `{"name":"who","op":"write","template":"customer","data":{"email":"a@x","name":"who.id"},"select":["name"]}`
	newInvoice  = `{"op":"write","template":"invoice","refs":{"customer":"who"},"select":["customer"]}`
	newLine     = `{"op":"write","template":"line","data":{"sku":"a"},"refs":{"invoice":"1.id"},"select":["sku"]}`
	newNote     = `{"op":"write","template":"Order","key":"n","data":{"title":"t"},"refs":{"invoice":"1"},"select":["title"]}`
)

func TestTransactionIsAtomicAndAppliedOnce(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "invoice", "line").put("notes", notes).serve()
	failing := steps(`"id":"bad",`, newCustomer, newInvoice, newNote, newLine, newLine)
	s.expect(
		failing, `conflict key: step 4 (write line): …`,
		failing, `replayed conflict key: step 4 …`,
		steps("", newCustomer, newInvoice, newNote, strings.Replace(newNote, `"n"`, `"m"`, 1)), `conflict title: step 3 (write Order): …`,
		steps("", newCustomer, `{"op":"delete","template":"Order","key":"none"}`), `not_found key: step 1 …`,
		`fetch customer`, ``, `fetch Order`, ``,
	)
	if step := s.do(failing).Error.Step; step == nil || *step != 4 {
		t.Error("the error's step is", step)
	}

	s.exec("DELETE FROM beds_receipts; ALTER TABLE customer AUTO_INCREMENT = 20; ALTER TABLE invoice AUTO_INCREMENT = 30")
	whole := steps(`"id":"good",`, newCustomer, newInvoice, newLine, newNote,
		`{"op":"update","template":"line","key_ref":"2","inc":{"quantity":1},"select":["quantity"]}`,
		`{"op":"update","template":"Order","where":{"title":"t"},"data":{"title":"u"},"select":["version"]}`,
		`{"op":"delete","template":"line","where":{"sku":"none"}}`)
	var copies sync.WaitGroup
	fresh := make(chan string, 4)
	for range cap(fresh) {
		copies.Go(func() {
			if reply := s.do(whole); !reply.Replayed {
				fresh <- summary(reply)
			}
		})
	}
	copies.Wait()
	if got := <-fresh; len(fresh) > 0 || got != `{"name":"who.id"} {"customer":20} {"sku":"a"} {"title":"t"} {"quantity":2} {"version":2} [1 1 1 1 1 1 0]` {
		t.Errorf("%d more than one were applied: %s", len(fresh), got)
	}
	s.expect(
		whole, `replayed {"id":20} {"id":30} {"invoice":30,"sku":"a"} {"id":"n","version":1} {"invoice":30,"sku":"a"} {"id":"n","version":2} [1 1 1 1 1 1 0]`,
		steps(`"id":"good",`, newCustomer), `conflict id: …`,
		`fetch Order "select":["invoice"]`, `{"invoice":"30"}`,
	)
	var receipts int
	if err := s.db.QueryRow("SELECT COUNT(*) FROM beds_receipts").Scan(&receipts); err != nil || receipts != 1 {
		t.Error(receipts, "receipts", err)
	}

	s.exec("CREATE TABLE pin (note VARCHAR(128) CHARACTER SET utf8mb4 COLLATE utf8mb4_nopad_bin, FOREIGN KEY (note) REFERENCES msOrder (id)); INSERT INTO pin VALUES ('n')")
	s.expect(`delete Order "key":"n"`, `conflict : …foreign key…`)
}

func TestTransactionIsCheckedBeforeAnyStepRuns(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "invoice", "line").put("notes", strings.Replace(notes, "rel", "rec", 1)).edit("customer", "max_length = 20 }", "max_length = 20, hidden = true }").serve()
	const who = `{"name":"who","op":"write","template":"customer","data":{"email":"a@x"}}`
	for want, line := range map[string]string{
		`invalid args: …`:                          `transaction -`,
		`invalid steps: …at least one…`:            steps(""),
		`too_large steps: …`:                       steps("", strings.Repeat("{},", 1000)+"{}"),
		`invalid data: transaction does not take…`: steps(`"data":{},`, who),
		`invalid template: step 1 …standalone…`:    steps("", who, newNote),
		`not_found template: step 0: …`:            steps("", `{"op":"write","template":"nothing"}`),
		`invalid op: step 0: …`:                    steps("", `{"op":"fetch","template":"line"}`),
		`invalid actor: step 0: unknown…`:          steps("", `{"op":"write","actor":{"id":"x"}}`),
		`invalid name: step 1: …`:                  steps("", who, who),
		`invalid customer: step 0 …earlier step…`:  steps("", newInvoice, who),
		`invalid customer: step 1 …hidden…`:        steps("", who, `{"op":"write","template":"invoice","refs":{"customer":"who.name"}}`),
		`invalid customer: step 1 …twice`:          steps("", who, `{"op":"write","template":"invoice","data":{"customer":1},"refs":{"customer":"who"}}`),
		`invalid customer: step 1 …taken from…`:    steps("", who, `{"op":"write","template":"invoice","refs":{"customer":"who.email"}}`),
		`invalid sku: step 1 …required`:            steps("", who, `{"op":"write","template":"line","refs":{"invoice":"who"}}`),
		`invalid key_ref: step 1 …takes 2 values…`: steps("", who, `{"op":"delete","template":"line","key_ref":"who"}`),
		`invalid key_ref: step 1 …goes by where…`:  steps("", `{"op":"delete","template":"line","where":{"sku":"a"}}`, `{"op":"delete","template":"line","key_ref":"0"}`),
		`invalid customer: step 1 …not an object`:  steps("", who, `{"op":"write","template":"invoice","data":{"customer":{"refs":"who"}}}`),
		`invalid id: step 1 …a key cannot change`:  steps("", who, `{"op":"update","template":"invoice","key":5,"refs":{"id":"who"}}`),
	} {
		s.expect(line, want)
	}
	s.expect(`fetch customer`, ``)
}

func TestCallIsAppliedOnceAndReturnsItsRows(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "every", "reward", "flood")
	const (
		reward = `call Procedures "id":"r","args":{"procedure":"reward","params":{"who":1,"amount":5,"stamp":"2030-01-31T12:00:00.25Z"}}`
		rows   = `{"id":1,"points":15,"id_2":1} {"ubig":18446744073709551615,"money":"-0.01","some":4095,"dt":"2030-00-00T01:02:03Z","blb":"/wA=","f":…} [1 0 1] ` +
			`{"balance":15,"stamp":"2030-02-01T12:00:00.250Z","note":""}`
		greedy = `call Procedures "id":"g","args":{"procedure":"reward","params":{"who":1,"amount":500}}`
	)
	if strings.Contains(s.file("Procedures"), "commits") {
		t.Error("a comment or a string was taken for a COMMIT")
	}
	s.expect(
		`write customer "data":{"email":"a@x"},"select":["id"]`, `{"id":1}`,
		reward, rows, reward, "replayed "+rows,
		greedy, `invalid amount: too generous to commit`, greedy, `replayed invalid amount: …`,
		`call Procedures "args":{"procedure":"reward","params":{"who":-1}}`, `invalid who: …Out of range…`,
		`call Procedures "args":{"procedure":"reward","params":{"who":"1"}}`, `invalid who: …`,
		`call Procedures "args":{"procedure":"reward","params":{"balance":1}}`, `invalid balance: …out parameter…`,
		`call Procedures "args":{"procedure":"rewards"}`, `not_found procedure: …"reward"…`,
		`call Procedures "args":{"procedure":"flood"}`, `too_large : …`,
		`fetch Procedures`, `invalid op: …only call`,
		`fetch customer "select":["points"]`, `{"points":15}`,
		`fetch every "key":1,"select":["ts"]`, `{"ts":"2030-01-31T12:00:00.250Z"}`,
	)
}

func TestCallThatCommitsIsNeverRunTwice(t *testing.T) {
	t.Parallel()
	s := newShop(t, "customer", "count", "settle")
	// The template is not told that settle commits.
	s.edit("Procedures", "[procedures.settle]\ncommits = true", "[procedures.settle]\n").serve()
	s.expect(`write customer "data":{"email":"a@x","points":0},"select":["id"]`, `{"id":1}`)
	for _, c := range [][3]string{
		{"count hit?", "well", ""}, {"count hit?", "fail", "…internal : …had committed stays"}, {"count hit?", "die", "…internal : …outcome was lost…"},
		{"settle", "well", ""}, {"settle", "die", "…internal : …outcome was lost…"},
	} {
		line := `call Procedures "id":"` + c[0] + c[1] + `","args":{"procedure":"` + c[0] + `","params":{"ending":"` + c[1] + `"}}`
		var copies sync.WaitGroup
		for range 3 {
			copies.Go(func() {
				reply := s.do(line)
				reply.Replayed = false
				s.check(line, reply, c[2])
			})
		}
		copies.Wait()

		procedures, _ := s.templates.Lookup("Procedures")
		w, _ := store.NewWrite(procedures, parse(line))
		store.Apply(t.Context(), s.store, []*store.Write{w})
		store.FollowUp(t.Context(), s.store, []*store.Write{w}, func(int) bool { return true })
		if !w.Reply.Replayed {
			t.Errorf("an operator's replay ran %s again", line)
		}
	}
	s.expect(`fetch customer "select":["points"]`, `{"points":5}`)
}
