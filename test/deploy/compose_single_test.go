//go:build compose

package deploy_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

// The steps share one stack, since each start takes most of a minute.
func TestCompose_FromAColdStart(t *testing.T) {
	s := newStack(t, "")
	s.up()
	for _, step := range []struct {
		name string
		run  func(*testing.T, stack)
	}{
		{"serves writes, reads and logs", func(_ *testing.T, s stack) { s.serves("dev", "cold") }},
		{"nodes run as non-root with no shell", nodesAreConfined},
		{"accounts reach only their own", accountsAreConfined},
		{"the console asks for its key", consoleAsksForItsKey},
		{"records go to the cool and cold tiers and back", recordsAreWarehoused},
		{"create-env adds an environment", createEnvAddsAnEnvironment},
		{"a MariaDB backup restores records with their receipts", backupRestores},
		{"appserver scales", appServerScales},
		{"a backlog survives down and up", backlogSurvives},
		{"qa has its own vhost, tag and data", qaIsApart},
	} {
		t.Run(step.name, func(t *testing.T) {
			s := s
			s.t = t
			step.run(t, s)
		})
	}
}

func nodesAreConfined(t *testing.T, s stack) {
	for _, node := range nodes {
		holds(t, s.inspect(node, "{{.Config.User}} {{.HostConfig.ReadonlyRootfs}}"), "65532:65532 true")
		_, err := s.shell.try("docker", "exec", s.containers(node)[0], "/bin/sh", "-c", ":")
		refused(t, err, "no such file")
	}
	api{address: s.api().address, root: "/v1/data/", key: "not-the-api-key-at-all"}.expect(t, http.StatusUnauthorized, http.MethodGet, "Orders", "")
}

func consoleAsksForItsKey(t *testing.T, s stack) {
	console := api{address: s.address("admin", 8081), root: "/", key: s.apiKey}
	console.expect(t, http.StatusUnauthorized, http.MethodGet, "v1/routes", "")
	console.key = "dev-only-console-key"
	holds(t, console.expect(t, http.StatusOK, http.MethodGet, "data/Orders", ""), "cold")
}

// This needs segundo's grants on both warehouses, and its volume.
func recordsAreWarehoused(t *testing.T, s stack) {
	a := s.api()
	for template, field := range textFields {
		a.expect(t, http.StatusCreated, http.MethodPost, template, fmt.Sprintf(`{%q: "aged"}`, field))
		query := template + "?" + field + "=eq.aged"
		for _, move := range []struct {
			op, args   string
			live, cool int
		}{{"warehouse.run", `{}`, 0, 1}, {"warehouse.run", `{"to": "cold"}`, 0, 0}, {"warehouse.restore", `{}`, 1, 0}} {
			s.runJob(fmt.Sprintf(`{"op": %q, "template": %q, "where": {%q: "aged"}, "args": %s}`, move.op, template, field, move.args))
			live, cool := a.count(query), a.count(query+"&tier=cool")
			if live != move.live || cool != move.cool {
				t.Fatalf("%s after %+v: %d live and %d cool", template, move, live, cool)
			}
		}
	}
}

func (s stack) runJob(request string) {
	s.t.Helper()
	a := s.api()
	a.root = "/v1/"
	s.await("the job "+request, func() bool {
		answer := a.expect(s.t, http.StatusOK, http.MethodPost, "events", request)
		var reply struct{ Records []event.Job }
		must(s.t, json.Unmarshal([]byte(answer), &reply))
		if len(reply.Records) != 1 || reply.Records[0].State.Ended() && reply.Records[0].State != event.JobDone {
			s.t.Fatal(answer)
		}
		request = fmt.Sprintf(`{"op": "job.status", "key": %q}`, reply.Records[0].ID)
		return reply.Records[0].State == event.JobDone
	})
}

// The two commands are those of docs/backup.md.
func backupRestores(t *testing.T, s stack) {
	const dump = "MYSQL_PWD=$MARIADB_ROOT_PASSWORD mariadb-dump --user=root --single-transaction --routines --databases beds_$BEDS_ENV"
	const restore = "MYSQL_PWD=$MARIADB_ROOT_PASSWORD mariadb --user=root"
	a := s.api()
	write := func(mark string) {
		a.expect(t, http.StatusCreated, http.MethodPost, "Orders", fmt.Sprintf(`{"customer": %q}`, mark), "Idempotency-Key", mark)
	}
	write("backup-before")
	s.exec("mariadb", "bash", "-c", dump+" >/tmp/rel.sql")
	write("backup-after")
	s.exec("mariadb", "bash", "-c", restore+" </tmp/rel.sql")

	restored := a.count("Orders?customer=like.backup-*")
	write("backup-before")
	write("backup-after")
	if resent := a.count("Orders?customer=like.backup-*"); restored != 1 || resent != 2 {
		t.Errorf("%d records were restored and %d are there after resending, want 1 and 2", restored, resent)
	}
}

func appServerScales(t *testing.T, s stack) {
	s.up("--scale", "appserver=2")
	if got := len(s.containers("appserver")); got != 2 {
		t.Fatalf("%d appservers run", got)
	}
	if listed := s.rabbitmqctl("rabbitmq", "list_consumers", "--vhost=beds_dev", "queue_name"); strings.Count(listed+"\n", "dev_rel.write\n") != 2 {
		t.Errorf("want two consumers of dev_rel.write in:\n%s", listed)
	}
	s.serves("dev", "scaled")
}

func backlogSurvives(t *testing.T, s stack) {
	const writes = 100
	s.compose("stop", "appserver")
	if codes := slices.Compact(strings.Fields(s.inspect("appserver", "{{.State.ExitCode}}"))); !slices.Equal(codes, []string{"0"}) {
		t.Errorf("appserver stopped with %v", codes)
	}
	a := s.api()
	for template, field := range textFields {
		for range writes {
			a.expect(t, http.StatusAccepted, http.MethodPost, template, fmt.Sprintf(`{%q: "backlog"}`, field), "Prefer", "respond-async")
		}
	}
	s.compose("down")
	if left := s.containers(""); len(left) > 0 {
		t.Fatalf("down left %v", left)
	}

	s.up()
	s.awaitEmptyQueues("rabbitmq")
	a = s.api()
	for template, field := range textFields {
		backlog, earlier := a.count(template+"?"+field+"=eq.backlog"), a.count(template+"?"+field+"=eq.cold")
		if backlog != writes || earlier != 1 {
			t.Errorf("%s has %d of the backlog and %d from before it, want %d and 1", template, backlog, earlier, writes)
		}
	}
}

// awaitEmptyQueues also waits for the retry lanes, and never returns over a dead letter.
func (s stack) awaitEmptyQueues(member string) {
	s.t.Helper()
	s.await("the write queues to empty", func() bool {
		for line := range strings.Lines(s.rabbitmqctl(member, "list_queues", "--vhost=beds_dev", "name", "messages")) {
			if fields := strings.Fields(line); strings.Contains(line, ".write") && fields[len(fields)-1] != "0" {
				return false
			}
		}
		return true
	})
}

func qaIsApart(t *testing.T, s stack) {
	s = s.in("qa")
	s.up()
	// A second record with this mark would be dev's.
	s.serves("qa", "cold")
	holds(t, s.rabbitmqctl("rabbitmq", "list_queues", "--vhost=beds_qa", "name"), "qa_rel.write", "qa_rec.write", "qa_log")
}

func TestCompose_InProdWithNodesBeforeServers(t *testing.T) {
	s := newStack(t, "").in("prod")
	for _, service := range slices.Concat(servers, nodes) {
		_, err := s.try("run", "--rm", "-T", "--no-deps", service)
		refused(t, err, `"dev-only", which env prod refuses`)
	}

	// The refusals have left nothing in the volumes to keep real passwords out.
	var secrets []string
	secrets, s.envFile = newSecrets(t, "prod")
	for _, secret := range secrets {
		if key, found := strings.CutPrefix(secret, "BEDS_API_KEY="); found {
			s.apiKey = key
		}
	}
	s.compose(append([]string{"up", "--detach", "--no-deps"}, nodes...)...)
	started := map[string]string{}
	for _, node := range nodes {
		s.awaitLog(node, "waiting for RabbitMQ")
		started[node] = s.inspect(node, "{{.Id}} {{.State.StartedAt}}")
	}
	s.compose("up", "--detach", "--no-deps", "rabbitmq")
	s.awaitLog("appserver", "MariaDB at mariadb:3306")
	s.awaitLog("admin", "MongoDB at mongodb:27017")
	s.up("--no-deps", "mariadb", "mongodb")

	s.serves("prod", "waited")
	for node, first := range started {
		if now := s.inspect(node, "{{.Id}} {{.State.StartedAt}}"); now != first {
			t.Errorf("%s did not wait, but started again", node)
		}
	}
	s.await("what was logged before RabbitMQ was up", func() bool {
		return s.api().count("Logger?message=eq.IPL") == len(nodes)
	})
}
