package mongodb

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"

	"go.mongodb.org/mongo-driver/v2/x/mongo/driver/dns"

	"github.com/beds-go/beds/internal/config"
)

// usesSRV reports whether the URI's hosts and some of its options come from DNS.
func usesSRV(uri config.Secret) bool { return strings.HasPrefix(uri.Reveal(), "mongodb+srv://") }

// checkDNS looks up the records of a mongodb+srv URI, and returns a [*net.DNSError] if that fails.
// The driver would call the URI invalid when the SRV lookup fails, and would silently go on without
// the options in the TXT record when that lookup fails.
func checkDNS(uri config.Secret) error {
	_, err := dns.DefaultResolver.LookupTXT(uri.Hosts())
	if fault, ok := errors.AsType[*net.DNSError](err); ok && !fault.IsNotFound {
		return err
	}
	_, err = dns.DefaultResolver.ParseHosts(uri.Hosts(), srvServiceName(uri), true)
	if _, isFault := errors.AsType[*net.DNSError](err); err != nil && !isFault {
		return fmt.Errorf("%w: %w", errBadURI, err)
	}
	return err
}

// srvServiceName returns the URI's option of that name, or "" for the default.
func srvServiceName(uri config.Secret) string {
	_, query, _ := strings.Cut(uri.Reveal(), "?")
	options, _ := url.ParseQuery(query) // The driver reports a bad option.
	for name, values := range options {
		if strings.EqualFold(name, "srvServiceName") {
			return values[0]
		}
	}
	return ""
}
