package protocol

import (
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

// Nodes of different releases share queues, so these answers are spelled out apart from the code.
// The ops that end in "nope" do not exist.
var pinned = []struct {
	ops                string
	key                string
	operators, expires bool
}{
	{ops: "ping describe fetch request.status", expires: true},
	{ops: "write upsert update delete restore transaction call bulk.export"},
	{ops: "nope bulk.nope schema.nope log.nope nope.nope .nope dlq user DLQ.list"},
	{ops: "log.series bulk.import schema.plan schema.apply", operators: true},

	{ops: "cluster.status node.status dlq.groups dlq.list dlq.show dlq.body audit.list", key: "adm", operators: true, expires: true},
	{ops: "route.list route.show route.test", key: "adm", operators: true, expires: true},
	{ops: "cluster.forget cluster.heartbeat audit.record dlq.replay dlq.discard route.set route.delete", key: "adm", operators: true},
	{ops: "node.pause node.resume node.resize node.log_level node.reload node.shutdown", key: "adm", operators: true},
	{ops: "cluster.nope node.nope dlq.nope dlq. audit.nope route.nope", key: "adm", operators: true},
	{ops: "dlq.find", key: "adm", expires: true},

	{ops: "job.list job.status", key: "mig", operators: true, expires: true},
	{ops: "job.cancel warehouse.run warehouse.restore migrate.run consolidate.run", key: "mig", operators: true},
	{ops: "job.nope warehouse.nope migrate.nope consolidate.nope", key: "mig", operators: true},

	{ops: "user.get", key: "rec.read.user", expires: true},
	{ops: "user.list", key: "rec.read.user", operators: true, expires: true},
	{ops: "user.register user.update user.change_password user.reset_password user.erase user.nope", key: "rec.write.user"},
	{ops: "user.reset_token", key: "rec.write.user", operators: true, expires: true},
	{ops: "user.roles user.disable user.enable", key: "rec.write.user", operators: true},

	{ops: "session.list", key: "rec.read.session", expires: true},
	{ops: "session.verify", key: "rec.read.session", operators: true, expires: true},
	{ops: "session.login session.refresh", key: "rec.write.session", expires: true},
	{ops: "session.logout session.revoke_all session.nope", key: "rec.write.session"},
}

func TestOperationsKeepTheirAnswers(t *testing.T) {
	t.Parallel()
	for _, want := range pinned {
		for name := range strings.FieldsSeq(want.ops) {
			op := event.Op(name)
			if got := KeyOf(op); got != want.key {
				t.Errorf("KeyOf(%s) = %q, want %q", op, got, want.key)
			}
			if got := IsAdmin(op); got != (want.key == "adm") {
				t.Errorf("IsAdmin(%s) = %v", op, got)
			}
			if got := IsOperators(op); got != want.operators {
				t.Errorf("IsOperators(%s) = %v", op, got)
			}
			if got := Expires(op); got != want.expires {
				t.Errorf("Expires(%s) = %v", op, got)
			}
			if got := ReadsCool(&event.Request{Op: op, Tier: event.TierCool}); got != (op == "fetch" || op == "bulk.export") {
				t.Errorf("ReadsCool(%s) = %v", op, got)
			}
		}
	}
	if !slices.Equal(ChangeOps, []event.Op{"write", "upsert", "update", "delete", "restore"}) {
		t.Errorf("ChangeOps = %v", ChangeOps)
	}
}

func TestBuiltInKey(t *testing.T) {
	t.Parallel()
	for _, test := range []struct {
		op             event.Op
		template, want string
	}{
		{"fetch", "users", "rec.read.user"},
		{"describe", "Users", "rec.read.user"},
		{"update", "Users", "rec.write.user"},
		{"bulk.export", "Users", "rec.write.user"},
		{"fetch", "Sessions", "rec.read.session"},
		{"nope", "SESSIONS", "rec.write.session"},
		{"fetch", "audit", "adm"},
		{"describe", "Audit", ""},
		{"fetch", "Orders", ""},
	} {
		if got := BuiltInKey(&event.Request{Op: test.op, Template: test.template}); got != test.want {
			t.Errorf("%s on %s: got %q, want %q", test.op, test.template, got, test.want)
		}
	}
}
