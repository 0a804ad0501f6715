package gateway

import (
	"cmp"
	"net/http"
	"net/url"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

const prefixHeader = "X-Forwarded-Prefix"

// A mount says where an upstream's paths appear to clients: what is below inner at the upstream is below outer at the
// node. With path = "/prom/", strip_path and the upstream http://host/v1, inner is /v1 and outer is /prom.
// Both are escaped, and have no final slash.
type mount struct{ inner, outer string }

// mount returns the route's mount on a node whose public URL has no path.
func (r *Route) mount() mount {
	m := mount{inner: strings.TrimSuffix(r.upstreamURL().EscapedPath(), "/")}
	if r.StripPath {
		m.outer = escapeExcept(strings.TrimSuffix(r.Path, "/"), "/&")
	}
	return m
}

func isAtOrBelow(path, prefix string) bool { return strings.HasPrefix(path+"/", prefix+"/") }

// outerPath returns the client's path for one of the upstream's. A path outside the mount stays as it is.
func (m mount) outerPath(path string) string {
	if !isAtOrBelow(path, m.inner) {
		return path
	}
	return cmp.Or(m.outer+path[len(m.inner):], "/")
}

// isOuterAlready reports whether the upstream seems to have put the prefix in front of a path itself, because it reads
// X-Forwarded-Prefix or has been told its external URL.
func (m mount) isOuterAlready(path string) bool {
	isBelowInner := m.inner != "" && isAtOrBelow(path, m.inner)
	return !isBelowInner && isAtOrBelow(path, m.outer)
}

// rewriteHeaders makes Location and Set-Cookie true for the client. target is the URL that the upstream was asked for.
func (m mount) rewriteHeaders(header http.Header, target *url.URL) {
	for i, location := range header["Location"] {
		header["Location"][i] = m.rewriteLocation(location, target)
	}
	for i, cookie := range header["Set-Cookie"] {
		header["Set-Cookie"][i] = m.rewriteCookie(cookie)
	}
}

// rewriteLocation turns a reference to the upstream into one without a host, which is right for any name of the node.
func (m mount) rewriteLocation(location string, target *url.URL) string {
	reference, err := url.Parse(location)
	if err != nil {
		return location
	}
	resolved := target.ResolveReference(reference)
	isElsewhere := urlnorm.Origin(resolved) != urlnorm.Origin(target)
	isRelative := reference.Host == ""
	isRight := m.inner == m.outer || m.isOuterAlready(reference.EscapedPath())
	if isElsewhere || isRelative && isRight {
		return location
	}
	path := m.outerPath(resolved.EscapedPath())
	if strings.HasPrefix(path, "//") { // a client would take the first segment for a host
		path = "/." + path
	}
	rest := url.URL{RawQuery: resolved.RawQuery, Fragment: resolved.Fragment, RawFragment: resolved.RawFragment}
	return path + rest.String()
}

// rewriteCookie changes the Path attribute of a Set-Cookie header, and keeps every other byte.
func (m mount) rewriteCookie(cookie string) string {
	needsRootPath := strings.HasPrefix(strings.ToLower(cookie), "__host-") // browsers drop it with any other path
	if m.inner == m.outer || needsRootPath {
		return cookie
	}
	parts := strings.Split(cookie, ";")
	for i := 1; i < len(parts); i++ {
		name, path, _ := strings.Cut(parts[i], "=")
		path = strings.TrimSpace(path)
		if strings.EqualFold(strings.TrimSpace(name), "Path") && strings.HasPrefix(path, "/") {
			parts[i] = name + "=" + m.cookiePath(path)
		}
	}
	return strings.Join(parts, ";")
}

func (m mount) cookiePath(path string) string {
	coversMount := isAtOrBelow(m.inner, strings.TrimSuffix(path, "/"))
	switch {
	case coversMount:
		return cmp.Or(m.outer, "/")
	case m.isOuterAlready(path):
		return path
	}
	return m.outerPath(path)
}

// rewriteLocationPath makes a CoAP upstream's Location-Path true for the client (RFC 7252 §5.10.7).
func (m mount) rewriteLocationPath(options message.Options) message.Options {
	var path string
	for _, option := range options {
		if option.ID == message.LocationPath {
			path += "/" + escapeExcept(string(option.Value), "&")
		}
	}
	if path == "" {
		return options
	}
	options = coapmsg.Without(options, message.LocationPath)
	for _, escaped := range segmentsOf(m.outerPath(path)) {
		segment, _ := url.PathUnescape(escaped) // every part of the path has been escaped here
		options = options.Add(message.Option{ID: message.LocationPath, Value: []byte(segment)})
	}
	return options
}
