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

// A location is how clients reach the server: its public URLs, and the proxies in front of it. The Host header
// cannot be trusted for that, because whoever relays a proof for another server can set it.
type location struct {
	bases []baseURL
	// named are the bases that a request may name: all of them, or those of one host.
	named []baseURL
	// proxies include the terminators.
	proxies, terminators []netip.Prefix
}

// A baseURL is a public URL, split into its origin and its path. The prefix has no final slash.
type baseURL struct{ origin, prefix string }

func parseBaseURL(text string) (baseURL, error) {
	u, err := url.Parse(text)
	if err != nil || !isBaseURL(u) || strings.ContainsAny(text, "?#") {
		return baseURL{}, fmt.Errorf("%q must be an http or https URL without user, query or fragment", text)
	}
	return baseURL{urlnorm.Origin(u), strings.TrimRight(u.EscapedPath(), "/")}, nil
}

func isBaseURL(u *url.URL) bool {
	isWeb := u.Scheme == "https" || u.Scheme == "http"
	return isWeb && u.Hostname() != "" && u.User == nil
}

// host includes the port, unless that is the scheme's default.
func (b baseURL) host() string {
	_, host, _ := strings.Cut(b.origin, "://")
	return host
}

// relative takes the prefix off path, unless a proxy has done so.
func (b baseURL) relative(path string) string {
	if rest, found := strings.CutPrefix(path, b.prefix); found && strings.HasPrefix(rest, "/") {
		return rest
	}
	return path
}

func newLocation(config *GuardConfig) (location, error) {
	l := location{
		proxies:     slices.Concat(config.TrustedProxies, config.Terminators),
		terminators: config.Terminators,
	}
	for _, text := range config.PublicURLs {
		base, err := parseBaseURL(text)
		if err != nil {
			return l, err
		}
		l.bases = append(l.bases, base)
	}
	l.named = l.bases
	return l, nil
}

// ForHost returns a Guard for the resources of one virtual host. Of the public URLs, its proofs may name only those
// with this host name, so that a proof for another host of the same server is refused.
func (g *Guard) ForHost(name string) *Guard {
	narrowed := *g
	narrowed.location.named = slices.DeleteFunc(slices.Clone(g.location.bases), func(base baseURL) bool {
		origin, _ := url.Parse(base.origin) // parseBaseURL has made it
		return !strings.EqualFold(origin.Hostname(), name)
	})
	return &narrowed
}

// pathOf returns the path as the client sent it. It reads RequestURI,
// because http.StripPrefix and its like rewrite URL.
func pathOf(r *http.Request) string {
	if path, _, _ := strings.Cut(r.RequestURI, "?"); strings.HasPrefix(path, "/") {
		return path
	}
	if absolute, err := url.ParseRequestURI(r.RequestURI); err == nil {
		return absolute.EscapedPath()
	}
	return r.URL.EscapedPath()
}

// localPart returns the path below the first public URL, with the query.
func (l location) localPart(r *http.Request, query string) string {
	path := pathOf(r)
	if len(l.bases) > 0 {
		path = l.bases[0].relative(path)
	}
	return withQuery(path, query)
}

// baseOf returns the public URL whose host the request names, or else the first.
func (l location) baseOf(r *http.Request) baseURL {
	host := r.Host
	if forwarded := r.Header.Get("X-Forwarded-Host"); forwarded != "" && l.isFromProxy(r) {
		host = forwarded
	}
	for _, base := range l.bases {
		scheme, _, _ := strings.Cut(base.origin, "://")
		if base.origin == urlnorm.Origin(&url.URL{Scheme: scheme, Host: host}) {
			return base
		}
	}
	return l.bases[0]
}

// urlsOf lists the URLs that a client may have used for r.
func (l location) urlsOf(r *http.Request) []string {
	path := pathOf(r)
	urls := make([]string, 0, len(l.named)+1)
	for _, base := range l.named {
		urls = append(urls, base.origin+base.prefix+base.relative(path))
	}
	if origin := socketOrigin(r); origin != "" {
		urls = append(urls, origin+path)
	}
	return urls
}

// socketOrigin returns the request's origin if its Host names the local address of the connection, and otherwise "".
// The name localhost matches a loopback address.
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
	namesThisHost := host == "localhost" && local.IP.IsLoopback() || local.IP.Equal(net.ParseIP(host))
	namesThisPort := port == strconv.Itoa(local.Port)
	if !namesThisHost || !namesThisPort {
		return ""
	}
	return scheme + r.Host
}
