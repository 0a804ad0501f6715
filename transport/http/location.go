package http

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// A location is where the server stands in its clients' eyes. The Host header
// cannot tell: whoever relays a proof made for another server can set it.
type location struct {
	bases []baseURL
	// proxies include the terminators.
	proxies, terminators []netip.Prefix
}

// A baseURL's prefix has no final slash.
type baseURL struct{ origin, prefix string }

func parseBaseURL(text string) (baseURL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" || u.User != nil || strings.ContainsAny(text, "?#") {
		return baseURL{}, fmt.Errorf("%q must be an http or https URL without user, query or fragment", text)
	}
	return baseURL{urlnorm.Origin(u), strings.TrimRight(u.EscapedPath(), "/")}, nil
}

// relative takes the prefix off path, unless a proxy has done so.
func (b baseURL) relative(path string) string {
	if rest, found := strings.CutPrefix(path, b.prefix); found && strings.HasPrefix(rest, "/") {
		return rest
	}
	return path
}

func newLocation(config *GuardConfig) (location, error) {
	l := location{proxies: slices.Concat(config.TrustedProxies, config.Terminators), terminators: config.Terminators}
	for _, text := range config.PublicURLs {
		base, err := parseBaseURL(text)
		if err != nil {
			return l, err
		}
		l.bases = append(l.bases, base)
	}
	return l, nil
}

// pathOf goes by RequestURI, because http.StripPrefix and its like rewrite URL.
func pathOf(r *http.Request) string {
	if path, _, _ := strings.Cut(r.RequestURI, "?"); strings.HasPrefix(path, "/") {
		return path
	}
	if absolute, err := url.ParseRequestURI(r.RequestURI); err == nil {
		return absolute.EscapedPath()
	}
	return r.URL.EscapedPath()
}

// localPart starts below the first public URL.
func (l location) localPart(r *http.Request, query string) string {
	path := pathOf(r)
	if len(l.bases) > 0 {
		path = l.bases[0].relative(path)
	}
	if query == "" {
		return path
	}
	return path + "?" + query
}

// urlsOf lists the URLs that a client may have used for r.
func (l location) urlsOf(r *http.Request) []string {
	path := pathOf(r)
	urls := make([]string, 0, len(l.bases)+1)
	for _, base := range l.bases {
		urls = append(urls, base.origin+base.prefix+base.relative(path))
	}
	if origin := socketOrigin(r); origin != "" {
		urls = append(urls, origin+path)
	}
	return urls
}

// socketOrigin returns the request's own origin if its Host is the address that
// took the connection, or localhost for a loopback one.
func socketOrigin(r *http.Request) string {
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	if !ok {
		return ""
	}
	scheme, port := "https://", "443"
	if r.TLS == nil {
		scheme, port = "http://", "80"
	}
	named := url.URL{Host: r.Host}
	if named.Port() != "" {
		port = named.Port()
	}
	host := named.Hostname()
	if port != strconv.Itoa(local.Port) || !local.IP.Equal(net.ParseIP(host)) && (host != "localhost" || !local.IP.IsLoopback()) {
		return ""
	}
	return scheme + r.Host
}

// isProtected reports whether r came over TLS, to us or to a trusted proxy.
func (l location) isProtected(r *http.Request) bool {
	if protocol := r.Header.Values("X-Forwarded-Proto"); len(protocol) > 0 && l.isFromProxy(r) {
		// Traefik says wss for a WebSocket handshake.
		return len(protocol) == 1 && slices.Contains([]string{"https", "wss"}, strings.ToLower(protocol[0]))
	}
	return r.TLS != nil || comesFrom(r, l.terminators)
}

// isExposed lets plain HTTP pass that has not left this machine.
func (l location) isExposed(r *http.Request) bool {
	if l.isProtected(r) {
		return false
	}
	if _, overUnixSocket := r.Context().Value(http.LocalAddrContextKey).(*net.UnixAddr); overUnixSocket {
		return false
	}
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	return err != nil || !remote.Addr().Unmap().IsLoopback() || l.isFromProxy(r)
}

// senderOf goes by what trusted proxies have appended to X-Forwarded-For.
func (l location) senderOf(r *http.Request) netip.Addr {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	address := remote.Addr().Unmap().WithZone("")
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		forwarded, err := netip.ParseAddr(strings.TrimSpace(hop))
		if err != nil || !slices.ContainsFunc(l.proxies, func(network netip.Prefix) bool { return network.Contains(address) }) {
			break
		}
		address = forwarded.Unmap().WithZone("")
	}
	return address
}

// originOf names the sender for throttling: in IPv6 by its network, all of which one host can have.
func (l location) originOf(r *http.Request) string {
	address := l.senderOf(r)
	if address.Is6() {
		return netip.PrefixFrom(address, 64).Masked().String()
	}
	return address.String()
}

func (l location) isFromProxy(r *http.Request) bool { return comesFrom(r, l.proxies) }

// isForwarded reports whether the connection is certainly a proxy's and not the client's. A terminator always
// forwards. At a trusted proxy's address there may also be a client, so the request must show that it was forwarded.
// For one that does not, see mayBeProxyCertificate.
func (l location) isForwarded(r *http.Request) bool {
	if comesFrom(r, l.terminators) {
		return true
	}
	isHTTP10 := !r.ProtoAtLeast(1, 1) // as nginx forwards when it is left without settings
	return l.isFromProxy(r) && (hasForwardingHeader(r.Header) || isHTTP10)
}

func hasForwardingHeader(header http.Header) bool {
	for name := range header {
		isListed := slices.Contains([]string{"Forwarded", "Via", "X-Real-Ip", "Client-Cert"}, name)
		if isListed || strings.HasPrefix(name, "X-Forwarded-") {
			return true
		}
	}
	return false
}

func comesFrom(r *http.Request, networks []netip.Prefix) bool {
	if len(networks) == 0 {
		return false
	}
	remote, err := netip.ParseAddrPort(r.RemoteAddr)
	return err == nil && slices.ContainsFunc(networks, func(network netip.Prefix) bool { return network.Contains(remote.Addr().Unmap().WithZone("")) })
}
