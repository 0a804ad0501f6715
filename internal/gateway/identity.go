package gateway

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
)

const identityPrefix = "Edgeauth-"

// setIdentity sets every identity header, even an empty one, so that a proxy which copies them overwrites a client's.
func setIdentity(header http.Header, access core.Access) {
	var actor core.Actor
	if len(access.Actors) > 0 {
		actor = access.Actors[0]
	}
	set := func(name, value string) { header.Set(identityPrefix+name, headerText(value)) }
	set("Client-Id", access.ClientID)
	set("Subject", access.Subject)
	set("Scope", access.Scope.String())
	set("Issuer", access.Issuer)
	set("Subject-Issuer", access.SubjectIssuer)
	set("Actor", actor.Subject)
	set("Actor-Issuer", actor.Issuer)
	set("Proof", string(access.Proof))
}

// headerText percent-encodes "%", bytes that are not printable ASCII, and a leading or trailing space.
func headerText(text string) string {
	var encoded []byte
	for i, b := range []byte(text) {
		isPrintable := ' ' <= b && b <= '~'
		isOuterSpace := b == ' ' && (i == 0 || i == len(text)-1)
		if !isPrintable || isOuterSpace || b == '%' {
			encoded = fmt.Appendf(encoded, "%%%02X", b)
		} else {
			encoded = append(encoded, b)
		}
	}
	return string(encoded)
}

// overridePrefixes start the headers that make some upstreams use another method or path than the admitted one.
var overridePrefixes = []string{"x-http-method", "x-method-override", "x-rewrite-url"}

// proxyPrefixes start the headers in which a proxy describes the client and its request. A client could forge them.
var proxyPrefixes = []string{
	"edgeauth-", "x-forwarded-", "forwarded", "x-real-ip", "client-cert",
	"x-original-ur", "x-original-method", "x-original-host", "x-original-for",
}

// dropUntrustedHeaders removes the headers of both lists, in any spelling.
func dropUntrustedHeaders(header http.Header) {
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		name = foldHeaderName(name)
		return name == "proxy" || hasAnyPrefix(name, proxyPrefixes) || hasAnyPrefix(name, overridePrefixes)
	})
}

func hasAnyPrefix(name string, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// hasIdentity reports whether header holds one of the identity headers, in any spelling.
func hasIdentity(header http.Header) bool {
	prefix := foldHeaderName(identityPrefix)
	for name := range header {
		if strings.HasPrefix(foldHeaderName(name), prefix) {
			return true
		}
	}
	return false
}

// foldHeaderName returns name in lower case, with a dash for each character that is not a letter or digit.
// CGI, WSGI and PHP merge headers whose names differ only in that way.
func foldHeaderName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return '-'
	}, name)
}
