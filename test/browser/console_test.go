//go:build browser

package browser

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/client"
	"github.com/beds-go/beds/pkg/event"
	"github.com/beds-go/beds/test/internal/rig"
)

func ask(t *testing.T, r event.Request) event.Reply {
	t.Helper()
	reply, err := app.Do(t.Context(), r)
	rig.Must(t, err)
	return reply
}

func TestDeadLettersPage_FindsEditsAndReplaysExactly(t *testing.T) {
	t.Parallel()
	b := signedIn(t, "/dead-letters")
	const payment, total = "9223372036854775807", "1234567890123456.78"
	_, err := app.Send(t.Context(), event.Request{ID: "typo", Op: event.OpWrite, Template: "ShopOrders",
		Data: []byte(`{"customer":"</textarea><b>x","product":"lamp","quantity":-3,"payment":` + payment + `,"total":` + total + `}`)})
	rig.Must(t, err)
	b.reloadUntil("td a", "quantity")
	b.follow("td a", "quantity")
	b.follow("td a", "typo")
	b.follow("#edit")
	b.fitsAPhone("edit")

	body := b.eval("document.querySelector('textarea').value")
	b.fill("textarea", strings.Replace(body, "-3", "three", 1))
	b.follow("#editor button")
	b.see(".alert", "is not JSON")
	b.fill("textarea", strings.Replace(b.eval("document.querySelector('textarea').value"), "three", "3", 1))
	b.follow("#editor button")

	b.reloadUntil("#record", "See the record")
	b.fitsAPhone("letter-applied")
	b.follow("#record")
	for _, text := range []string{payment, total, "</textarea><b>x"} {
		b.see("#record dd", text)
	}
	b.reloadUntil("#history li", payment)
	b.open("/audit?actor=tester")
	b.reloadUntil("td", "dlq.replay")
}

// It is not parallel, since it pauses the pool that the other tests' actions need.
func TestDeadLettersPage_StopsAndFinishesAReplayAndDiscardsAGroup(t *testing.T) {
	b := signedIn(t, "/dead-letters")
	// More than one request's worth.
	updates := make([]event.Request, 130)
	for at := range updates {
		updates[at] = event.Request{Op: event.OpUpdate, Template: "Orders", Key: []byte(`"late"`), Inc: []byte(`{"quantity":1}`)}
	}
	for _, sent := range app.SendAll(t.Context(), append(updates, event.Request{Op: event.OpWrite, Template: "Notes", Data: []byte(`{}`)})) {
		rig.Must(t, sent.Err())
	}
	b.reloadUntil("td.n", "130")
	ask(t, event.Request{Op: event.OpWrite, Template: "Orders", Data: []byte(`{"id":"late","customer":"late"}`)})
	b.follow("tbody tr:first-child a")
	group := b.eval("location.pathname")

	// While adm is paused, the replay waits with its first request in hand.
	b.switchPool(event.KeyAdmin, "paused")
	b.open(group)
	b.press(".actions > button", "Replay the group")
	b.see("#replay h2", "Replay 130 letters?")
	b.fitsAPhone("replay-dialog")
	b.follow("#replay .primary")
	progress := b.eval("location.pathname")
	b.fitsAPhone("progress")
	b.open("/dead-letters")
	b.follow(".alert a", "progress")
	b.follow("main button", "Stop")
	b.switchPool(event.KeyAdmin, "consuming")
	b.open(progress)
	b.see("h1", "Replayed 100 letters")
	b.see("main p", "It was stopped")
	b.fitsAPhone("progress-stopped")

	b.open(group)
	b.press(".actions > button", "Replay the group")
	b.follow("#replay .primary")
	b.see("h1", "Replayed 30 letters")
	b.open("/data/Orders?where=customer=eq.late&where=quantity=eq.130")
	b.reloadUntil("td a", "late")

	b.open("/dead-letters")
	b.reloadUntil("td a", "title")
	b.follow("td a", "title")
	b.press(".actions > button", "Discard the group")
	b.fitsAPhone("discard-dialog")
	b.follow("#discard .danger")
	b.see("h1", "Discarded 1 letter")
	b.open("/dead-letters?state=discarded")
	b.see("td a", "title")
}

// switchPool presses a pool's pause or resume button, and waits until that has taken effect.
func (b tab) switchPool(key, state string) {
	b.t.Helper()
	lane := fmt.Sprintf("[data-key=%q]", key)
	b.open("/")
	b.follow(lane + " .switch button")
	b.reloadUntil(lane+"."+state, "")
}

func TestJobsPage_CancelsAJob(t *testing.T) {
	t.Parallel()
	b := signedIn(t, "/jobs")
	// At this rate it takes longer than any wait below.
	var job event.Job
	started := ask(t, event.Request{Op: event.OpConsolidateRun, Template: "ShopSales", Args: []byte(`{"rate":1}`)})
	rig.Must(t, json.Unmarshal(started.Records[0], &job))
	b.open("/jobs/" + job.ID)
	b.press(".actions > button", "Cancel the job")
	b.fitsAPhone("cancel-dialog")
	b.follow("#cancel .danger")
	b.see("h1 .badge", "cancelled")
	b.open("/jobs?state=cancelled")
	b.see(`a[href$="`+job.ID+`"]`, "ShopSales")
	b.open("/audit?actor=tester")
	b.reloadUntil("td", "job.cancel")
}

func TestLogsPage_ShowsANewLineWithItsMarkupAsText(t *testing.T) {
	t.Parallel()
	b := signedIn(t, "/logs?service=markup")
	b.follow("#tail")
	b.see(".live", "live")
	b.until(`document.documentElement.dataset.stream == "open"`)
	const markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>`
	for _, data := range []string{
		`{"service":"other","message":"not asked for"}`,
		fmt.Sprintf(`{"service":"markup","event_id":"\"><i>","message":%q,"<b>":9007199254740993}`, markup+"\n\nevent: leave"),
	} {
		ask(t, event.Request{Op: event.OpWrite, Template: "Logger", Data: []byte(data)})
	}
	inert := func(selector string) {
		t.Helper()
		b.see(selector, markup)
		b.see("main", "9007199254740993")
		if got := b.eval(`[window.ran, document.querySelectorAll("main :is(img, script, i)").length]`); got != ",0" {
			t.Errorf("%s: ran and elements are %s", selector, got)
		}
	}
	inert("#rows .fresh")
	if rows := b.eval("document.querySelectorAll('#rows li').length"); rows != "1" {
		t.Errorf("the tail has %s rows", rows)
	}
	b.follow("#rows a")
	inert(".message")

	// The policy would stop even markup that a template had let through.
	b.eval(`document.addEventListener("securitypolicyviolation", () => window.blocked = true), document.body.insertAdjacentHTML("beforeend", '<img src=/static/none onerror="window.ran=1">')`)
	b.until("window.blocked && !window.ran")
}

func TestOverviewPage_PausesAndResizesAPool(t *testing.T) {
	t.Parallel()
	b := signedIn(t, "/")
	const lane = `[data-key="rec.obj"] `
	b.switchPool(event.KeyRecObj, "paused")
	b.see("#warnings", "is paused")
	_, err := app.Send(t.Context(), event.Request{Op: event.OpPing}, client.OnKey(event.KeyRecObj))
	rig.Must(t, err)
	b.see(lane+".queue", "1 waiting")

	// What is being typed outlasts an update of the page.
	b.press(lane + ".pool")
	b.fill(lane+"[name=workers]", "7")
	b.fitsAPhone("resize-dialog")
	plot := b.eval("document.querySelector('.plot').innerHTML")
	b.until("document.querySelector('.plot').innerHTML != %q", plot)
	b.follow(lane + ".dialog .primary")
	b.see(lane+".pool", "7 workers")
	b.follow(lane + ".switch button")
	b.see(lane+".queue", "0 waiting")
	b.until(`parseFloat(document.querySelector(".chart strong").textContent) > 0 && document.querySelectorAll(".chart")[1].querySelector(".line").getTotalLength() > 0`)
}

func TestConsole_ClosesAnOpenPageWhenItsLoginIsRevoked(t *testing.T) {
	t.Parallel()
	b := newTab(t)
	const login = `"email":"operator@example.com","password":"correct horse battery"`
	ask(t, event.Request{Op: event.OpUserRegister, Args: []byte(`{` + login + `,"roles":["operator"]}`)})
	b.open("/logs?live=1")
	b.fitsAPhone("sign-in")
	b.fill("[name=email]", "operator@example.com")
	b.fill("[name=password]", "correct horse battery")
	b.follow("#login button")
	b.see(".who", "operator@example.com")
	b.see("#rows .fresh", "")
	ask(t, event.Request{Op: event.OpSessionRevokeAll, Key: []byte(`"operator@example.com"`)})
	b.see("#login", "Sign in")
}

func TestConsole_EveryPageShowsTheDemoAndFitsAPhone(t *testing.T) {
	t.Parallel()
	b := signedIn(t, "/")
	visit := func(name, selector, text string) {
		t.Helper()
		b.reloadUntil(selector, text)
		b.fitsAPhone(name)
	}
	b.follow("nav a", "Jobs")
	visit("jobs", "td a", "ShopSales")
	b.follow("td a")
	visit("job", "dd", "consolidate.run")
	b.follow("nav a", "Dead letters")
	visit("dead-letters", "td a", "status")
	b.follow("td a", "status")
	visit("group", "td", "write")
	b.follow("td a")
	visit("letter", "pre", "settled")
	b.follow("nav a", "Data")
	visit("data", ".tile", "ShopProducts")
	b.follow(".tile", "ShopOrders")
	b.fill("[name=field]", "status")
	b.fill("[name=value]", "shipped")
	b.follow(".filters button")
	visit("records", ".chip", "status=eq.shipped")
	b.follow("td a")
	visit("record", "#history", "shipped")
	b.open("/data/ShopOrders/fields")
	visit("fields", "td", "decimal")
	b.open("/logs?service=shop&q=payment")
	visit("logs", "#rows", "payment taken")
	b.follow("#rows a")
	visit("lineage", ".tree", "order placed")
	b.follow("nav a", "Routes")
	visit("routes", "td a", "shop-invoices")
	b.follow("td a")
	visit("route", "td", "invoices")
	b.fill("textarea", `{"key":"k","record":{"status":"paid","total":9007199254740993}}`)
	b.follow("#try button")
	b.see("#try pre", "9007199254740993")
	b.follow("nav a", "Audit")
	visit("audit", "td", "route.set")
	b.follow("nav a", "Overview")
	visit("overview", ".lane", "wBroker")
	b.open("/data/ShopOrder")
	visit("not-found", "h1", "Not found")
}
