package config

import (
	"maps"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/base/suggest"
)

// CommonTenants, in appserver.tenants, is every tenant that is not dedicated.
const CommonTenants = "*"

// Tenant is a dedicated tenant, which has lanes of its own.
type Tenant struct {
	// OwnDatabases keeps the tenant's records out of the common [rec] and [rel], even on a node that
	// was not given the tenant's databases.
	OwnDatabases bool      `toml:"own_databases"`
	Rec          Rec       `toml:"rec"`
	Rel          TenantRel `toml:"rel"`
}

// TenantRel is a tenant's MariaDB database. The pool's size and the lock wait are those of [rel].
type TenantRel struct {
	DSN        Secret `toml:"dsn"`
	ReplicaDSN Secret `toml:"replica_dsn"`
	TLS        TLS    `toml:"tls"`
}

// DedicatedTenants returns the names of the dedicated tenants, sorted.
func (c *Config) DedicatedTenants() []string { return slices.Sorted(maps.Keys(c.Tenants)) }

// ForTenant returns the databases that hold a tenant's records. A tenant that has any of its own
// uses no common one, so either may be unset.
func (c *Config) ForTenant(name string) (rec Rec, rel Rel, own bool) {
	t := c.Tenants[name]
	if t == (Tenant{}) {
		return c.Rec, c.Rel, false
	}
	rel = c.Rel
	rel.DSN = t.Rel.DSN
	rel.ReplicaDSN = t.Rel.ReplicaDSN
	rel.TLS = t.Rel.TLS
	return t.Rec, rel, true
}

// ServedTenants returns the tenants whose lanes appServer serves, with "" for the common pools.
func (c *Config) ServedTenants() (names []string) {
	for _, name := range c.AppServer.Tenants {
		names = append(names, strings.TrimPrefix(name, CommonTenants))
	}
	return names
}

// ServesTenant is Serves for a tenant's databases.
func (c *Config) ServesTenant(name, store string) bool {
	rec, rel, _ := c.ForTenant(name)
	set := store == "rec" && rec.URI != "" || store == "rel" && rel.DSN != ""
	return set && slices.Contains(c.AppServer.Stores, store)
}

func (r *report) validateTenants() {
	names := r.DedicatedTenants()
	holders := map[string]string{databaseOf(r.Rel.DSN): "rel"}
	for at, name := range names {
		t := r.Tenants[name]
		table := "tenants." + name
		r.matches(table, name, nameForm, "named with "+nameRule)
		r.validateRec(table+".rec", t.Rec)
		r.validateDSN(table+".rel.dsn", t.Rel.DSN)
		r.validateDSN(table+".rel.replica_dsn", t.Rel.ReplicaDSN)
		if database := databaseOf(t.Rel.DSN); database != "" && holders[database] != "" {
			r.fail(table+".rel.dsn", "names the same database as %s.dsn; leave it out to use the common one", holders[database])
		} else {
			holders[database] = table + ".rel"
		}
		others := []Rec{r.Rec, r.Admin.Rec, r.Segundo.Rec, r.Tercero.Rec}
		for _, other := range names[:at] {
			if variableFor(other) == variableFor(name) {
				r.fail(table, "is too like tenants.%s: a variable such as %s could mean either", shown(other), shown(variableFor(table+".rel.dsn")))
			}
			others = append(others, r.Tenants[other].Rec)
		}
		if slices.ContainsFunc(others, t.Rec.isSameDatabase) {
			r.fail(table+".rec.database", "is already another's on that server; leave it out to use the common one")
		}
	}
	if len(r.AppServer.Tenants) == 0 {
		r.fail("appserver.tenants", `needs a dedicated tenant, or "*" for the common pools`)
	}
	for at, name := range r.AppServer.Tenants {
		key := itemKey("appserver.tenants", at)
		if slices.Contains(r.AppServer.Tenants[:at], name) {
			r.fail(key, "is listed twice")
		} else if name != CommonTenants && !slices.Contains(names, name) {
			r.fail(key, "is not a dedicated tenant; add [tenants.%s] to the configuration that all nodes share%s", shown(name), suggest.Hint(name, names))
		}
	}
}

// checkTenant is checkStores for a tenant that has databases of its own.
func (r *report) checkTenant(name string) {
	t := r.Tenants[name]
	table := "tenants." + name
	if t.Rec != (Rec{}) && slices.Contains(r.AppServer.Stores, "rec") {
		r.checkRec(table+".rec", t.Rec)
	} else if !r.ServesTenant(name, "rel") {
		r.fail(table, "has databases of its own, and this node has none of them; set %s or %s", variableFor(table+".rel.dsn"), variableFor(table+".rec.uri"))
	}
	r.checkCredential(table+".rel.dsn", t.Rel.DSN)
	r.checkCredential(table+".rel.replica_dsn", t.Rel.ReplicaDSN)
	r.checkTLS(table+".rel.tls", t.Rel.TLS)
}
