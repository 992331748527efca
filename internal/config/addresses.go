package config

import (
	"cmp"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-sql-driver/mysql"
	amqp "github.com/rabbitmq/amqp091-go"
)

const escapeRule = `in a password, write "@", ":", "/", "?", "#" and "%" as %40, %3A, %2F, %3F, %23 and %25`

var databaseForm = regexp.MustCompile(`^[^/\\. "$*<>:|?[:cntrl:]]{0,63}$`)

// credential is a secret and the key that set it.
type credential struct {
	key   string
	value Secret
}

func (b Broker) credentials() []credential {
	if b.URL != "" {
		return []credential{{"broker.url", b.URL}}
	}
	var all []credential
	for i, address := range b.URLs {
		all = append(all, credential{itemKey("broker.urls", i), address})
	}
	return all
}

// validateAddresses checks every server's URL or DSN. It never reports a parser's own error, because
// that would quote the password.
func (r *report) validateAddresses() {
	for _, address := range r.Broker.credentials() {
		if _, err := amqp.ParseURI(address.value.Reveal()); err != nil || !isURL(address.value, "amqp") {
			r.fail(address.key, "must look like amqp://user:password@host:5672/vhost; %s", escapeRule)
		}
	}
	r.validateDSN("rel.dsn", r.Rel.DSN)
	r.validateDSN("rel.replica_dsn", r.Rel.ReplicaDSN)
	databases := []struct {
		table string
		Rec
	}{{"rec", r.Rec}, {"admin.rec", r.Admin.Rec}, {"segundo.rec", r.Segundo.Rec}, {"tercero.rec", r.Tercero.Rec}}
	for at, own := range databases {
		r.validateRec(own.table, own.Rec)
		for _, other := range databases[:at] {
			if own.isSameDatabase(other.Rec) {
				r.fail(own.table+".database", "must differ from %s.database on the same server, so that no other node can reach it", other.table)
			}
		}
	}
}

// isSameDatabase reports whether both name one database on one server. It ignores letter case, because
// MongoDB refuses two names that differ only in case.
func (r Rec) isSameDatabase(other Rec) bool {
	return r.Database != "" && strings.EqualFold(r.Database, other.Database) && shareServer(r.URI, other.URI)
}

// databaseOf returns a DSN's address and database name, which together identify the database. It
// returns "" for a DSN that is unset or malformed.
func databaseOf(dsn Secret) string {
	parsed, err := mysql.ParseDSN(dsn.Reveal())
	if dsn == "" || err != nil {
		return ""
	}
	return parsed.Addr + "/" + parsed.DBName
}

// ParseNetwork reads a network like 10.0.0.0/8. A single address gives the network of only that address.
func ParseNetwork(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		return address.Prefix(address.BitLen())
	}
	return netip.ParsePrefix(text)
}

func (r *report) validateRec(table string, rec Rec) {
	// The driver's own parser would look a mongodb+srv name up in DNS.
	wellFormed := isURL(rec.URI, "mongodb") && rec.URI.part("hosts") != "" && !strings.ContainsAny(rec.URI.part("password"), "@:")
	if rec.URI != "" && !wellFormed {
		r.fail(table+".uri", "must look like mongodb://user:password@host:27017/database; %s", escapeRule)
	}
	r.matches(table+".database", rec.Database, databaseForm, `up to 63 characters, with no space or any of /\."$*<>:|?`)
}

func (r *report) validateDSN(key string, dsn Secret) {
	if dsn == "" {
		return
	}
	parsed, err := mysql.ParseDSN(dsn.Reveal())
	if err != nil || parsed.DBName == "" || !slices.Contains([]string{"tcp", "tcp4", "tcp6", "unix"}, parsed.Net) {
		r.fail(key, "must look like user:password@tcp(host:3306)/database, with only the MySQL driver's options after a ?")
	}
}

func (r *report) validateListener(key, address string) {
	if address == "" {
		return
	}
	_, port, _ := net.SplitHostPort(address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil || strings.ContainsAny(address, "/ ") {
		r.fail(key, `must be a host and a port such as "127.0.0.1:8080", or "" for off`)
	}
}

// isURL reports whether an address has the scheme, or a variant of it, and a login that is escaped.
func isURL(address Secret, scheme string) bool {
	login := address.part("user") + address.part("password")
	_, err := url.PathUnescape(login)
	return err == nil && !strings.ContainsAny(login, "/?#") &&
		strings.HasPrefix(address.Reveal(), scheme) && urlForm.MatchString(address.Reveal())
}

// shareServer reports whether two MongoDB URIs name a server in common.
func shareServer(a, b Secret) bool {
	others := servers(b)
	return slices.ContainsFunc(servers(a), func(server string) bool { return slices.Contains(others, server) })
}

func servers(uri Secret) []string {
	var all []string
	for server := range strings.FieldsFuncSeq(uri.part("hosts"), func(r rune) bool { return r == ',' }) {
		address := url.URL{Host: strings.ToLower(server)}
		host := address.Hostname()
		if isLoopback(host) {
			host = "localhost"
		}
		all = append(all, net.JoinHostPort(host, cmp.Or(address.Port(), "27017")))
	}
	return all
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return err == nil && address.IsLoopback() || strings.EqualFold(host, "localhost")
}
