package template_test

import (
	"strings"
	"testing"
)

func TestLoadRefusesBadRulesAndTenancyWithTheirLine(t *testing.T) {
	t.Parallel()
	const head, fields = "name = 'T'\nstore = 'rel'\n", "[fields]\nu = 'string'\nn = 'integer'\n"
	for text, want := range map[string]string{
		fields + "[access]\nfetc = ['user']":                                          `:7: access takes owner, fetch`,
		fields + "[access]\nfetch = 'user'":                                           ":7: access.fetch is a list",
		fields + "[access]\nfetch = ['a b']":                                          ":7: a role is",
		fields + "[access]\nfetch = ['owner']":                                        `:7: "owner" needs the field`,
		fields + "[access]\nowner = 'x'":                                              ":7: owner must name a field",
		fields + "[access]\nowner = 'n'":                                              ":7: owner must name a top-level string",
		fields + "[access]\nowner = 'id'":                                             ":7: owner must name a top-level string",
		fields + "[access]\nowner = 'u'\ncall = ['owner']":                            ":8: a procedure has no owner",
		"[fields]\nu = { type = 'string', max_length = 9 }\n[access]\nowner = 'u'":    ":6: u is too short",
		"tenant_scoped = true\n[fields]\ntenant = 'string'":                           ":5: the field tenant is reserved",
		"tenant_scoped = true\n" + fields + "[[indexes]]\nfields = ['tenant', 'u']":   ":8: tenant leads every index",
		"tenant_scoped = true\n" + fields + "[procedures.p]":                          "cannot hold a procedure to one tenant",
		"tenant_scoped = true\ntenant_field = 'u'\n" + fields:                         ":4: tenant_field is for a table that BEDS does not manage",
		"managed = false\ntenant_field = 'u'\n" + fields:                              ":4: tenant_field needs tenant_scoped",
		"managed = false\ntenant_scoped = true\n" + fields:                            `:4: tenant_scoped must name a field: T has no field "tenant"`,
		"managed = false\ntenant_scoped = true\ntenant_field = 'n'\n" + fields + "\n": ":5: tenant_field must name a top-level string",
	} {
		if _, err := load(head + text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngave %v; want %s", text, err, want)
		}
	}
}
