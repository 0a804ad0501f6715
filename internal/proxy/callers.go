package proxy

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// checkCaller refuses a request that a page of another origin has made a browser send. There are three ways to do so:
//
//   - The page's own name starts to resolve to the proxy (DNS rebinding). Host then has that name.
//   - The page posts a form, calls fetch or opens a WebSocket. Origin then names the page.
//   - The page has an image, a script or a link. Such a GET has no Origin, but Sec-Fetch-Site marks it. Browsers send
//     that header over plain HTTP only to loopback, so Referer is checked too.
//
// Other programs send none of these headers but Host.
func (p *Proxy) checkCaller(request *http.Request) error {
	if !p.isOwnHost(request) {
		return fmt.Errorf("the Host %.100q is not this proxy's; use localhost, or add the name with --allow-host",
			request.Host)
	}
	for _, name := range []string{"Origin", "Referer"} {
		for _, value := range request.Header.Values(name) {
			page, err := url.Parse(value)
			if err != nil || page.Scheme != "http" || !strings.EqualFold(page.Host, request.Host) {
				return fmt.Errorf("the request's %s is a page of another origin", name)
			}
		}
	}
	for _, site := range request.Header.Values("Sec-Fetch-Site") {
		if site != "same-origin" && site != "none" { // "none" is an address that the user has typed
			return errors.New("the request's Sec-Fetch-Site shows a page of another origin")
		}
	}
	return nil
}

// isOwnHost ignores the port, which differs behind a forwarded one. An HTTP/1.0 request may have no Host,
// and no browser sends such a request.
func (p *Proxy) isOwnHost(request *http.Request) bool {
	host := (&url.URL{Host: request.Host}).Hostname()
	isHost := func(name string) bool { return strings.EqualFold(name, host) }
	if request.Host == "" || isHost("localhost") || slices.ContainsFunc(p.Hosts, isHost) {
		return true
	}
	address, err := netip.ParseAddr(host)
	if err != nil {
		return false
	}
	local, isTCP := request.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return address.IsLoopback() || isTCP && local.IP.Equal(address.AsSlice())
}
