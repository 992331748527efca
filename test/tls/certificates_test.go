//go:build mongod

package tls_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/beds-go/beds/internal/config"
)

// certificate is a key pair, in memory and in PEM files.
type certificate struct {
	*x509.Certificate
	key               *ecdsa.PrivateKey
	certFile, keyFile string
}

// pki is an authority, what it has signed, and the same from an authority that nobody trusts.
type pki struct {
	authority, server, client, expired certificate
	otherAuthority, stranger           certificate
}

// The server's certificate has these names and no address, so that the name checked can be told.
const serverName, serverAlias = "localhost", "servers.beds.test"

func newPKI(t *testing.T) (p pki) {
	tomorrow := time.Now().Add(24 * time.Hour)
	authority := func(name string) certificate {
		return issue(t, nil, name, x509.Certificate{IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign, NotAfter: tomorrow})
	}
	client := func(by *certificate, until time.Time) certificate {
		return issue(t, by, "node", x509.Certificate{ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}, NotAfter: until})
	}
	p.authority, p.otherAuthority = authority("BEDS test authority"), authority("another authority")
	p.server = issue(t, &p.authority, serverName, x509.Certificate{
		DNSNames: []string{serverName, serverAlias}, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, NotAfter: tomorrow,
	})
	p.client, p.expired = client(&p.authority, tomorrow), client(&p.authority, time.Now().Add(-time.Hour))
	p.stranger = client(&p.otherAuthority, tomorrow)
	return p
}

// issue signs a certificate with by's key, or with its own if by is nil.
func issue(t *testing.T, by *certificate, name string, form x509.Certificate) certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	form.Subject, form.NotBefore = pkix.Name{CommonName: name}, time.Now().Add(-24*time.Hour)
	if by == nil {
		by = &certificate{Certificate: &form, key: key}
	}
	signed, err := x509.CreateCertificate(rand.Reader, &form, by.Certificate, key.Public(), by.key)
	must(t, err)
	parsed, err := x509.ParseCertificate(signed)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)

	dir := t.TempDir()
	c := certificate{parsed, key, filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem")}
	must(t, os.WriteFile(c.certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), 0o600))
	must(t, os.WriteFile(c.keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret}), 0o600))
	return c
}

// showing is the settings of a client that trusts the authority and shows a certificate.
func (p pki) showing(c certificate) config.TLS {
	return config.TLS{CAFile: p.authority.certFile, CertFile: c.certFile, KeyFile: c.keyFile}
}

// listener is the settings of a server that demands a client certificate.
func (p pki) listener() config.ServerTLS {
	return config.ServerTLS{CertFile: p.server.certFile, KeyFile: p.server.keyFile, ClientCAFile: p.authority.certFile}
}
