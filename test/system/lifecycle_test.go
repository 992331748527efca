package system

import (
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/testbed/nodetest"
	"github.com/beds-go/beds/test/internal/rig"
)

func TestNode_FinishesItsWorkAndExitsZeroOnSIGTERM(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Rel.LockWait, settings.AppServer.DrainTimeout = config.Duration(nodetest.WaitTimeout), config.Duration(nodetest.WaitTimeout)
	admin, node, db := rig.Start(t, rig.Admin, settings), rig.Start(t, rig.AppServer, settings), rig.SQL(t, settings.Rel)
	put := func(customer string) string {
		request, _ := http.NewRequest(http.MethodPut, "http://"+node.API+"/v1/data/Orders/o", strings.NewReader(`{"customer":"`+customer+`"}`))
		response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
		if err != nil {
			return err.Error()
		}
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return response.Status + " " + string(body)
	}
	contains(t, put("Ada"), `"customer":"Ada"`)

	// The lock keeps a call in the node's hands until the drain has begun.
	release := rig.Lock(t, db, "SELECT id FROM msOrders")
	answer := make(chan string, 1)
	go func() { answer <- put("Grace") }()
	rig.Await(t, "the write to meet the lock", func() bool {
		return len(rig.Column[int](t, db, "SELECT id FROM information_schema.processlist WHERE db = DATABASE() AND id <> CONNECTION_ID() AND info LIKE '%FOR UPDATE%'")) > 0
	})
	node.Signal(syscall.SIGTERM)
	rig.Await(t, "/readyz to tell of the drain", func() bool { ready, why := node.Ready(); return !ready && strings.Contains(why, "draining") })
	release()

	contains(t, <-answer, "200 OK", `"customer":"Grace"`)
	if code := node.Wait(); code != 0 {
		t.Errorf("appServer exited with %d", code)
	}
	if got := rig.Column[string](t, db, "SELECT customer FROM msOrders"); !slices.Equal(got, []string{"Grace"}) {
		t.Errorf("the customer is %v", got)
	}
	if left := nodetest.Plain(t, settings).Depth("dev_rel.write"); left != 0 {
		t.Errorf("%d messages went back to the queue", left)
	}
	rig.Await(t, "appServer's last log event", func() bool {
		return slices.Contains(storedLogs(t, settings), storedLog{Message: "stopped", Service: "appServer", Env: "dev"})
	})
	admin.Stop()
}

func TestNode_StopsOnBadCredentialsWithTheCause(t *testing.T) {
	t.Parallel()
	const password = "not-the-password"
	good := nodetest.Config(t)

	badBroker := *good
	broker, err := url.Parse(good.Broker.URL.Reveal())
	rig.Must(t, err)
	broker.User = url.UserPassword(broker.User.Username(), password)
	badBroker.Broker.URL = config.Secret(broker.String())

	badRel := *good
	dsn, err := mysql.ParseDSN(good.Rel.DSN.Reveal())
	rig.Must(t, err)
	dsn.Passwd = password
	badRel.Rel.DSN = config.Secret(dsn.FormatDSN())

	logs := refusesToStart(t, rig.AppServer, &badBroker, "RabbitMQ at "+broker.Host, "the login of user", "was refused") +
		refusesToStart(t, rig.Admin, &badBroker, "RabbitMQ at "+broker.Host, "the login of user", "was refused") +
		refusesToStart(t, rig.AppServer, &badRel, "MariaDB at "+dsn.Addr, "Access denied for user")
	if strings.Contains(logs, password) {
		t.Errorf("the password was printed:\n%s", logs)
	}
}

func TestNode_StopsOnABadTemplateWithFileAndLine(t *testing.T) {
	t.Parallel()
	settings := nodetest.Config(t)
	settings.Templates.Dir = nodetest.Templates(t, "name = \"Items\"\nstore = \"rel\"\n\n[fields]\nn = \"intger\"\n")
	refusesToStart(t, rig.AppServer, settings, "a.toml:5", "intger")
}

// refusesToStart returns the log of a node that must exit with 1, never ready, naming the causes.
// A node that took the fault for an outage would wait for ever.
func refusesToStart(t *testing.T, program rig.Program, settings *config.Config, causes ...string) string {
	t.Helper()
	node := rig.Launch(t, program, settings)
	code, log := node.Wait(), node.Log()
	if code != 1 || strings.Contains(log, "IPL 7/7") {
		t.Errorf("%s exited with %d:\n%s", program, code, log)
	}
	_, farewell, _ := strings.Cut(log, "\n"+string(program)+": ")
	contains(t, farewell, causes...)
	return log
}
