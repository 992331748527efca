//go:build mongod

package tls_test

import (
	"database/sql"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/internal/devstack"
	"github.com/beds-go/beds/internal/testbed"
)

// servers each demand TLS and a client certificate from the test's authority.
type servers struct {
	pki
	stack     *devstack.Stack
	amqpsPort int
}

func startServers(t *testing.T) *servers {
	s, dir := &servers{pki: newPKI(t)}, t.TempDir()
	s.configureRabbitMQ(t, dir)
	var err error
	s.stack, err = devstack.Start(t.Context(), devstack.Options{
		Dir: dir, FreePorts: true, Vhosts: []string{"beds"}, Databases: []string{"beds"},
		MariaDBFlags: []string{"--ssl-ca=" + s.authority.certFile, "--ssl-cert=" + s.server.certFile, "--ssl-key=" + s.server.keyFile},
		MongoDBFlags: s.mongoDBFlags(t),
	})
	must(t, err)
	t.Cleanup(func() { must(t, s.stack.Stop()) })

	db, err := sql.Open("mysql", s.stack.MariaDBDSN(""))
	must(t, err)
	defer db.Close()
	_, err = db.Exec("GRANT ALL ON beds.* TO node@'127.0.0.1' IDENTIFIED BY 'test-password' REQUIRE X509")
	must(t, err)
	return s
}

func (s *servers) configureRabbitMQ(t *testing.T, dir string) {
	s.amqpsPort = testbed.Port(t).Port

	folder := filepath.Join(dir, "rabbitmq", "conf.d")
	must(t, os.MkdirAll(folder, 0o700))
	must(t, os.WriteFile(filepath.Join(folder, "tls.conf"), fmt.Appendf(nil, `listeners.ssl.1 = 127.0.0.1:%d
ssl_options.cacertfile = %s
ssl_options.certfile = %s
ssl_options.keyfile = %s
ssl_options.verify = verify_peer
ssl_options.fail_if_no_peer_cert = true
`, s.amqpsPort, s.authority.certFile, s.server.certFile, s.server.keyFile), 0o600))
}

// mongoDBFlags are those of docs/tls.md. mongod wants its certificate and key in one file.
func (s *servers) mongoDBFlags(t *testing.T) []string {
	certificate, err := os.ReadFile(s.server.certFile)
	must(t, err)
	key, err := os.ReadFile(s.server.keyFile)
	must(t, err)
	both := filepath.Join(t.TempDir(), "server.pem")
	must(t, os.WriteFile(both, slices.Concat(certificate, key), 0o600))
	return []string{"--tlsMode", "requireTLS", "--tlsCAFile", s.authority.certFile, "--tlsCertificateKeyFile", both}
}

// settings reach every server over TLS by the name host.
func (s *servers) settings(t *testing.T, host string) *config.Config {
	broker, err := url.Parse(s.stack.AMQPURL("beds"))
	must(t, err)
	broker.Scheme, broker.Host = "amqps", fmt.Sprintf("%s:%d", host, s.amqpsPort)
	mongoDB := config.Secret(strings.Replace(s.stack.MongoDBURI(), "127.0.0.1", host, 1))
	client := s.showing(s.client)

	c := config.Default()
	c.Broker.URL, c.Broker.TLS = config.Secret(broker.String()), client
	c.Rel.DSN, c.Rel.TLS = config.Secret(fmt.Sprintf("node:test-password@tcp(%s:%d)/beds", host, s.stack.MariaDBAccount().Port)), client
	c.Rec = config.Rec{URI: mongoDB, Database: "beds", TLS: client}
	c.Admin.Rec = config.Rec{URI: mongoDB, Database: "beds_admin", TLS: client}
	c.Log.SpoolDir, c.Log.Format = t.TempDir(), "json"
	c.AppServer.Listen, c.AppServer.OpsListen, c.Admin.OpsListen = "", "", ""
	return c
}
