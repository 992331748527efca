package config

import (
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/beds-go/beds/configs"
)

type files map[string]string

// write puts the files in a new folder and returns the path of its beds.toml.
func (f files) write(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	for name, text := range f {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, baseName)
}

func load(t *testing.T, file, env string, environ ...string) *Config {
	t.Helper()
	c, err := Load(Options{File: file, Env: env, Environ: append([]string{}, environ...)})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.IgnoreUnexported(Config{}), cmpopts.IgnoreFields(Config{}, "Sources"), cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

// wantError checks that err holds want, or is nil when want is empty, and that it keeps the secret.
func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && (!strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2")) {
		t.Errorf("got %v\nwant %q", err, want)
	}
}

func TestLoadLetsLaterLayersWin(t *testing.T) {
	t.Parallel()
	file := files{
		baseName: "\uFEFF[broker]\r\nurls = ['amqp://a', 'amqp://b']\r\nprefetch = 1\r\nchannels = 2\r\n" +
			"[templates]\r\ndir = 'types'\r\n[appserver.keys.Web-Shop]\r\ntemplates = '*'\r\noperations = ['fetch']\r\n",
		"env_qa.toml": "broker.url = 'amqp://c'\nbroker.prefetch = 3\nrel.dsn_file = 'dsn'\nlog.ship = false",
		"dsn":         "\uFEFFu:p@tcp(db)/beds\r\n",
		"urls":        "amqp://d\namqp://e\n",
	}.write(t)
	dir := filepath.Dir(file)
	same(t, load(t, file, "").Broker.Addresses(), []string{"amqp://a", "amqp://b"})
	same(t, load(t, file, "qa", "BEDS_ENV=other").Broker.Addresses(), []string{"amqp://c"})

	c := load(t, "", "", "BEDS_CONFIG="+file, "BEDS_ENV=qa", "BEDS_PORT=tcp://ignored",
		"BEDS_BROKER__URL=", "BEDS_BROKER__URLS_FILE="+filepath.Join(dir, "urls"), "BEDS_REC__URI_FILE=",
		"BEDS_BROKER__RETRY_DELAYS=1ms, 2d", "BEDS_APPSERVER__POOLS__RBROKER=9\r", "beds_appserver__listen=",
		"BEDS_APPSERVER__KEYS__WEB_SHOP__KEY=0123456789abcdef", "BEDS_LOG__SPOOL_BYTES=4096")
	want := Default()
	want.ID.EnvName, want.Broker.QueueTag, want.Log.SpoolDir = "qa", "qa_", defaultSpoolDir("qa")
	want.Segundo.Warehouse.ColdDir = defaultColdDir("qa")
	want.Broker.URLs, want.Broker.Prefetch, want.Broker.Channels = []Secret{"amqp://d", "amqp://e"}, 3, 2
	want.Broker.RetryDelays = []Duration{Duration(time.Millisecond), 2 * day}
	want.Rel.DSN, want.Templates.Dir = "u:p@tcp(db)/beds", filepath.Join(dir, "types")
	want.Log.Ship, want.Log.SpoolBytes = false, 4096
	want.AppServer.Listen, want.AppServer.Pools.RBroker = "", 9
	want.AppServer.Keys = map[string]APIKey{"Web-Shop": {Key: "0123456789abcdef", Templates: Scope{"*"}, Operations: Scope{"fetch"}}}
	same(t, c, want)
}

func TestLoadPrefersTheWorkingDirectoryToBuiltInFiles(t *testing.T) {
	t.Chdir(filepath.Dir(files{baseName: "id.wbid = 'xy'"}.write(t)))
	c := load(t, "", "")
	same(t, c.ID.WBID, "xy")
	same(t, c.Sources, []string{baseName})
}

func TestLoadWithAMissingOverlay(t *testing.T) {
	t.Parallel()
	file := files{baseName: "id.env_name = 'blue'", "env_qa.toml": ""}.write(t)
	for env, want := range map[string]string{
		"": "", "blue": "", "qa": "", "prod": "there are env_qa.toml", "../x": "must be 1 to 64 letters",
	} {
		_, err := Load(Options{File: file, Env: env, Environ: []string{}})
		wantError(t, err, want)
	}
	_, err := Load(Options{Env: "staging", Environ: []string{}})
	wantError(t, err, "there are env_dev.toml, env_prod.toml, env_qa.toml")
	_, err = Load(Options{File: file + ".gone", Environ: []string{}})
	wantError(t, err, "beds.toml.gone: no such file")
}

func TestLoadErrorsInFilesGiveTheLine(t *testing.T) {
	t.Parallel()
	const scoped = "templates = '*'\noperations = '*'\n"
	for text, want := range map[string]string{
		"[broker]\nqueue_tg = 'a'":                        `:2: unknown key "broker.queue_tg"; did you mean "queue_tag"?`,
		"[broker]\nqueue_type = 'quorom'":                 `:2: broker.queue_type must be one of quorum, classic; did you mean "quorum"?`,
		"[broker]\nmax_priority = 5":                      `:2: broker.max_priority needs queue_type = "classic"`,
		"[broker]\nretry_delays = ['1s',\n'10us']":        ":3: broker.retry_delays[1] must be from 1ms to 30d",
		"[broker]\nheartbeat = 60":                        ":2: broker.heartbeat: want a duration with a unit",
		"[broker]\nurl = 'amqp://a'\nurls = ['amqp://b']": ":3: give broker.url or broker.urls, not both",
		"[broker]\nurl = 'amqp://u:hunter2#@h/v'":         ":2: broker.url must look like",
		"[broker]\nurl = 'amqp://u:1/hunter2@h/v'":        ":2: broker.url must look like",
		"broker = 1":                                     ":1: broker must be a table",
		"[rec]\nuri = 'mongodb://u:hunter2@@h'":          ":2: rec.uri must look like",
		"[rel]\ndsn = 'mysql://u:hunter2@h/d'":           ":2: rel.dsn must look like",
		"[rel]\ndsn_file = 'u:hunter2@tcp(h)/d'":         ":2: rel.dsn_file: cannot read the file it names: no such file",
		"[rel]\ndsn_file = 'empty'":                      ":2: rel.dsn_file: the file it names is empty",
		"[rel]\ndsn = 'a'\ndsn_file = 'b'":               ":3: give rel.dsn or dsn_file, not both",
		"[appserver]\nlisten = '8080'":                   ":2: appserver.listen must be a host and a port",
		"[appserver.keys.a]\nkey = 'hunter2'\n" + scoped: ":2: appserver.keys.a.key must have at least 16",
		"\n[appserver.keys.a]\noperations = '*'":         ":2: appserver.keys.a.templates is required",
		"[appserver.keys.a]\ntemplates = 'Orders'":       `:2: appserver.keys.a.templates: want a list of names, or "*"`,
		"[appserver.keys.a]\noperations = ['wirte']":     `did you mean "write"?`,
		"[appserver.keys.a]\nkey = 'hunter2hunter2hunter2'\n" + scoped + "[appserver.keys.b]\nkey = 'hunter2hunter2hunter2'\n" + scoped: `:6: appserver.keys.b.key is the same as that of "a"`,
		"rec = {uri = 'mongodb://localhost', database = 'd'}\nadmin.rec = {uri = 'mongodb://u:p@x,127.0.0.1:27017', database = 'D'}":    ":2: admin.rec.database must differ",
		"rec = {uri = 'mongodb://one', database = 'd'}\nadmin.rec = {uri = 'mongodb://two', database = 'd'}":                            "",
	} {
		_, err := Load(Options{File: files{baseName: text, "empty": "\n"}.write(t), Environ: []string{}})
		wantError(t, err, want)
	}
}

func TestLoadErrorsInVariablesGiveTheName(t *testing.T) {
	t.Parallel()
	for variable, want := range map[string]string{
		"BEDS_BROKER__QUEUE_TG=hunter2":          `BEDS_BROKER__QUEUE_TG: unknown variable; did you mean "BEDS_BROKER__QUEUE_TAG"?`,
		"BEDS_APPSERVER__KEYS__SHOP__KY=hunter2": `did you mean "BEDS_APPSERVER__KEYS__SHOP__KEY"?`,
		"BEDS_APPSERVER__POOLS=1":                "BEDS_APPSERVER__POOLS: unknown variable",
		"BEDS_APPSERVER__KEYS____ROLES=a":        "must be named with",
		"BEDS_BROKER__PREFETCH=hunter2":          "BEDS_BROKER__PREFETCH: must be an integer",
		"BEDS_BROKER__PREFETCH=0":                "BEDS_BROKER__PREFETCH: broker.prefetch must be from 1 to 65535",
		"BEDS_LOG__SHIP=maybe":                   "BEDS_LOG__SHIP: must be true or false",
		"BEDS_BROKER__URLS=amqp://a,hunter2":     "BEDS_BROKER__URLS: broker.urls[1] must look like",
		"BEDS_REL__DSN_FILE=hunter2":             "BEDS_REL__DSN_FILE: rel.dsn_file: cannot read",
	} {
		_, err := Load(Options{Environ: []string{variable}})
		wantError(t, err, want)
	}
}

func TestShippedFileHoldsTheDefaults(t *testing.T) {
	t.Parallel()
	text, err := configs.FS.ReadFile(baseName)
	if err != nil {
		t.Fatal(err)
	}
	file := files{baseName: string(text)}.write(t)
	want := Default()
	want.Templates.Dir = filepath.Join(filepath.Dir(file), "templates")
	same(t, load(t, file, ""), want)
}

func TestBuiltInEnvironments(t *testing.T) {
	t.Parallel()
	for _, env := range []string{"dev", "qa", "prod"} {
		c := load(t, "", env)
		same(t, []string{c.ID.EnvName, c.Broker.QueueTag, c.Rec.Database, c.Admin.Rec.Database, c.Templates.Dir},
			[]string{env, env + "_", "beds_" + env, "beds_" + env + "_admin", ""})
		names, _ := fs.Glob(c.Templates.FS(), "*")
		same(t, names, []string{"Notes.toml", "Orders.toml"})
	}
}

func TestRenderedConfigLoadsAgainWithoutItsSecrets(t *testing.T) {
	t.Parallel()
	c := load(t, "", "qa")
	text, err := c.RedactedTOML()
	if err != nil || strings.Contains(text, devMarker) {
		t.Fatalf("%v\n%s", err, text)
	}
	for _, secret := range []*Secret{&c.Broker.URL, &c.Rec.URI, &c.Rel.DSN, &c.Admin.Rec.URI, &c.Segundo.Rec.URI, &c.Tercero.Rec.URI, &c.Segundo.Warehouse.Rel.DSN, &c.Segundo.Warehouse.Rec.URI} {
		*secret = Secret(secret.String())
	}
	same(t, load(t, files{baseName: text}.write(t), "qa"), c)
}

func TestDocsNameEveryKey(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile("../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	settings := settingsOf(reflect.TypeFor[Config](), "")
	for key := range settings {
		names := []string{key}
		if table, name, ok := strings.Cut(key, ".tls."); ok {
			names = []string{"[" + table + ".tls]", name}
		} else if secret := strings.TrimSuffix(key, fileSuffix); settings[secret] != nil {
			names = []string{secret}
		}
		for _, name := range names {
			if !strings.Contains(string(page), "`"+name+"`") {
				t.Errorf("docs/configuration.md does not name %s", key)
			}
		}
	}
}
