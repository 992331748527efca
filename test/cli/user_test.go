package cli_test

import (
	"testing"

	"github.com/beds-go/beds/pkg/event"
)

func TestUser_CreatesAndManagesTheFirstOperator(t *testing.T) {
	t.Parallel()
	const ada = "first-operator@example.com"
	u := shared
	u.typing("short\n").fails(t, "at least 8 characters", "user", "add", ada)
	u.typing("two lines\nof password\n").fails(t, "one line", "user", "add", ada)
	u.typing("Latin-1 caf\xe9\n").fails(t, "not UTF-8", "user", "add", ada)
	u.typing("correct horse\n").fails(t, "not UTF-8", "user", "add", ada, "--name", "Ren\xe9e")
	made := decode[event.User](t, u.typing("\ufeffcorrect horse\r\n").ok(t, "user", "add", ada, "--role", "operator", "--tenant", "acme"))
	same(t, made.Roles[0]+" of "+made.Tenant, "operator of acme")
	u.typing("correct horse").fails(t, "exists", "user", "add", "FIRST-operator@example.com")

	holds(t, u.onTerminal(t, "user", "list", "roles=cs.{operator}"), ada)
	same(t, u.ok(t, "user", "list", "--tenant", "globex"), "[]\n")
	same(t, len(decode[event.User](t, u.ok(t, "user", "roles", made.ID)).Roles), 0)
	same(t, decode[event.User](t, u.ok(t, "user", "update", ada, "--move-to", "")).Tenant, "")
	holds(t, u.ok(t, "user", "reset-token", ada), `"token":"bedsr_`)
	u.typing("battery staple\n").ok(t, "user", "password", ada)
	same(t, decode[event.User](t, u.ok(t, "user", "disable", ada)).Disabled, true)
	holds(t, u.onTerminal(t, "user", "sessions", ada), "None.")
	u.fails(t, "--yes", "user", "erase", ada)
	u.ok(t, "user", "erase", ada, "--yes")
	u.fails(t, "no such user", "user", "show", ada)
}
