package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTenantsCannotShareADatabase(t *testing.T) {
	t.Parallel()
	const common = "broker.url = 'amqp://h'\nrel.dsn = 'u@tcp(h)/common'\nrec = {uri = 'mongodb://h', database = 'common'}\n"
	for text, want := range map[string]string{
		"appserver.tenants = ['acme']\n[tenants.acme]":                                          "",
		"[tenants.acme]\nown_databases = true":                                                  "",
		"appserver.tenants = ['acme']\n[tenants.acme]\nown_databases = true":                    "this node has none of them; set BEDS_TENANTS__ACME__REL__DSN",
		"appserver.tenants = ['acme']\n[tenants.acme]\nrec.database = 'acme'":                   "tenants.acme.rec.uri is not set",
		"appserver.tenants = ['acne']\n[tenants.acme]":                                          `is not a dedicated tenant; add [tenants.acne]`,
		"appserver.tenants = []":                                                                "needs a dedicated tenant",
		"[tenants.big-co]\n[tenants.Big_Co]":                                                    "too like tenants.Big_Co",
		"[tenants.'a.b']":                                                                       "named with",
		"[tenants.acme]\nrel.dsn = 'other@tcp(h:3306)/common'":                                  "same database as rel.dsn",
		"[tenants.a]\nrel.dsn = 'u@tcp(h)/one'\n[tenants.b]\nrel.dsn = 'v@tcp(h)/one'":          "same database as tenants.a.rel.dsn",
		"[tenants.acme]\nrec = {uri = 'mongodb://other:password@h:27017', database = 'Common'}": "is already another's",
	} {
		file := filepath.Join(t.TempDir(), "beds.toml")
		if err := os.WriteFile(file, []byte(common+text), 0o600); err != nil {
			t.Fatal(err)
		}
		c, err := Load(Options{File: file, Environ: []string{}})
		if err == nil {
			err = c.CheckAppServer()
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v; want %q", text, err, want)
		}
	}
}
