package cli_test

import (
	"strings"
	"testing"
)

func TestTemplates_AreCheckedAndListed(t *testing.T) {
	t.Parallel()
	names := func(output string) string { return reply{Records: decode[[]record](t, output)}.column("name") }
	same(t, names(shared.ok(t, "template", "list")), "Logger Notes Orders")

	u := newUser(t)
	same(t, names(u.ok(t, "template", "check")), "Notes Orders")
	u.fails(t, "found no template", "template", "check", ".")
	writeFile(t, u.dir, "Pets.toml", "\ufeffname = 'Pets'\r\nstore = 'rec'\r\n[fields]\r\nname = 'string'\r\n")
	writeFile(t, u.dir, "Bad.toml", "name = 'Bad'\nstore = 'rel'\n[fields]\nsize = 'integr'\n")
	same(t, names(u.ok(t, "template", "check", "Pets.toml")), "Pets")
	u.fails(t, "Bad.toml:4", "template", "check", ".")
}

func TestConfigCheck_HidesSecretsAndLocatesErrors(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	u.fails(t, "development password", "config", "check", "--env", "dev", "--config",
		writeFile(t, u.dir, "prod.toml", "[id]\nenv_name = 'prod'\n[broker]\nurl = 'amqp://u:dev-only@127.0.0.1/v'\n"))
	u.fails(t, `typo.toml:2: unknown key "broker.queue_tg"`, "config", "check", "--config", writeFile(t, u.dir, "typo.toml", "[broker]\nqueue_tg = 'x'\n"))

	writeFile(t, u.dir, "beds.toml", "[broker]\nurl = 'amqp://u:hunter2@127.0.0.1/v'\n")
	u.fails(t, "admin.rec.uri is not set", "config", "check")
	for _, format := range []string{"--json=false", "--json"} {
		if output := u.ok(t, "config", "check", "--for", "client", format); strings.Contains(output, "hunter2") || !strings.Contains(output, "amqp://u:xxxxx@") {
			t.Errorf("got %s", output)
		}
	}
}

func TestVersionAndCompletions(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	holds(t, u.ok(t, "version"), "beds "+decode[map[string]string](t, u.ok(t, "version", "--json"))["version"])
	for _, shell := range []string{"bash", "zsh", "fish"} {
		holds(t, u.ok(t, "completion", shell), "__complete")
	}
	holds(t, u.ok(t, "__complete", "fetch", ""), "Orders\n", "Logger\n")
	holds(t, u.ok(t, "__complete", "logs", "--level", ""), "warn\n")
}
