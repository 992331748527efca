// Package web holds the HTTP code that the gateway and the console share: finding the caller's credential
// and address, and writing error responses.
package web

import (
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/beds-go/beds/internal/config"
	"github.com/beds-go/beds/pkg/event"
)

// Proxies are the networks whose X-Forwarded-For is believed.
type Proxies []netip.Prefix

func (ps Proxies) has(address netip.Addr) bool {
	return slices.ContainsFunc(ps, func(network netip.Prefix) bool { return network.Contains(address) })
}

// Origin returns the caller's address: the nearest hop that is not a trusted proxy. For IPv6 it returns
// the /64 network, since one caller usually controls all of it.
func (ps Proxies) Origin(r *http.Request) string {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	address := peer.Addr().Unmap()
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header["X-Forwarded-For"], ","), ",")) {
		before, err := netip.ParseAddr(strings.TrimSpace(hop))
		if withPort, portErr := netip.ParseAddrPort(strings.TrimSpace(hop)); portErr == nil {
			before = withPort.Addr()
			err = nil
		}
		if err != nil || !ps.has(address) {
			break
		}
		address = before.Unmap()
	}
	if network, err := address.Prefix(64); err == nil {
		return network.String()
	}
	return address.String()
}

// ParseProxies reads a trusted_proxies setting.
func ParseProxies(networks []string) (ps Proxies, err error) {
	for _, text := range networks {
		network, err := config.ParseNetwork(text)
		if err != nil {
			return nil, err
		}
		ps = append(ps, network)
	}
	return ps, nil
}

// Bearer returns the credential in Authorization.
func Bearer(r *http.Request) (credential string, given bool) {
	scheme, credential, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.TrimSpace(credential), strings.EqualFold(scheme, "Bearer")
}

// Local restricts a listener that asks for no credential to callers on its own machine. Its fields are the
// phrases that its error messages are built from.
type Local struct {
	Rule string
	// ForMachines and ForPages say how to let in other machines, and other origins' pages.
	ForMachines, ForPages string
}

// Check refuses other machines, and foreign web pages that are open in a browser on this one. The Host
// check stops a page whose name was pointed at loopback (DNS rebinding). Origin and Sec-Fetch-Site stop
// other pages, and are not checked if allowedPage is true.
func (l Local) Check(r *http.Request, allowedPage bool) *event.Error {
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err != nil || !peer.Addr().IsLoopback() {
		return event.Errorf(event.CodeForbidden, "", "%s; %s", l.Rule, l.ForMachines)
	}
	host := (&url.URL{Host: r.Host}).Hostname()
	if address, err := netip.ParseAddr(host); (err != nil || !address.IsLoopback()) && !strings.EqualFold(host, "localhost") {
		return event.Errorf(event.CodeForbidden, "Host", "%s, so Host must be localhost or a loopback address, not %.128q", l.Rule, r.Host)
	}
	if allowedPage {
		return nil
	}
	own := "http://"
	if r.TLS != nil {
		own = "https://"
	}
	if origin := r.Header.Get("Origin"); origin != "" && !strings.EqualFold(origin, own+r.Host) {
		return event.Errorf(event.CodeForbidden, "Origin", "%s, not a page from %.128q; %s", l.Rule, origin, l.ForPages)
	}
	site := r.Header.Get("Sec-Fetch-Site")
	followedLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	if (site == "cross-site" || site == "same-site") && !followedLink {
		return event.Errorf(event.CodeForbidden, "Origin", "%s, not a page from another site", l.Rule)
	}
	return nil
}
