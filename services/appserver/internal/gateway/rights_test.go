package gateway

import (
	"strings"
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestPermitKeepsItsAnswers(t *testing.T) {
	t.Parallel()
	operator := &event.Actor{ID: "o", Source: event.SourceKey, Roles: []string{event.RoleOperator}}
	callers := []struct {
		name   string
		caller *caller
	}{
		{"key", &caller{actor: &event.Actor{ID: "k", Source: event.SourceKey}, operations: everything}},
		{"user", &caller{actor: &event.Actor{ID: "u", Source: event.SourceLogin}, operations: everything}},
		{"tenant-operator", &caller{actor: operator, operations: everything, tenant: "acme"}},
		{"operator", &caller{actor: operator, operations: everything}},
	}
	for want, ops := range map[string]string{
		"key user tenant-operator operator": "ping describe fetch write upsert update delete restore transaction call request.status bulk.export dlq.find nope",
		"user tenant-operator operator": "user.register user.get user.update user.change_password user.reset_password user.erase user.nope " +
			"session.login session.refresh session.logout session.list session.revoke_all session.nope",
		"tenant-operator operator": "bulk.import audit.list user.list user.reset_token user.roles user.disable user.enable session.verify",
		"operator": "schema.plan schema.apply log.series audit.record audit.nope cluster.status cluster.forget cluster.heartbeat " +
			"node.status node.pause node.resume node.resize node.log_level node.reload node.shutdown " +
			"dlq.groups dlq.list dlq.show dlq.body dlq.replay dlq.discard route.list route.show route.set route.delete route.test " +
			"job.list job.status job.cancel job.nope warehouse.run warehouse.restore migrate.run consolidate.run",
	} {
		for op := range strings.FieldsSeq(ops) {
			var permitted []string
			for _, c := range callers {
				if c.caller.permit(event.Op(op)) == nil {
					permitted = append(permitted, c.name)
				}
			}
			if got := strings.Join(permitted, " "); got != want {
				t.Errorf("%s is permitted to %q, want %q", op, got, want)
			}
		}
	}
}
