package config

import (
	"maps"
	"net"
	"slices"
)

// OperatorKey gives access to the console. It works even while logins cannot be verified.
type OperatorKey struct {
	Key Secret `toml:"key"`
}

// ConsoleIsOpen reports whether the console asks for no credential, which is only on loopback, in
// env dev, and without operator keys.
func (c *Config) ConsoleIsOpen() bool {
	host, _, _ := net.SplitHostPort(c.Admin.Listen)
	return len(c.Admin.Keys) == 0 && isLoopback(host) && c.ID.EnvName == defaultEnv && (c.env == "" || c.env == defaultEnv)
}

// validateConsole checks the console's proxies and keys. A key's secret may be absent, because only
// admin is given it.
func (r *report) validateConsole() {
	r.validateProxies("admin.trusted_proxies", r.Admin.TrustedProxies)
	owners := map[Secret]string{}
	for _, name := range slices.Sorted(maps.Keys(r.Admin.Keys)) {
		r.matches("admin.keys."+name, name, nameForm, "named with "+nameRule)
		r.validateKey("admin.keys."+name+".key", name, r.Admin.Keys[name].Key, owners)
	}
}

func (r *report) checkConsole() {
	for _, name := range slices.Sorted(maps.Keys(r.Admin.Keys)) {
		setting := "admin.keys." + name + ".key"
		secret := r.Admin.Keys[name].Key
		if secret == "" {
			r.missing(setting)
		}
		r.checkCredential(setting, secret)
	}
	r.checkServerTLS("admin.tls", r.Admin.TLS)
}
