package gateway

import (
	"fmt"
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
	fields := [...]struct{ name, value string }{
		{identityPrefix + "Client-Id", access.ClientID},
		{identityPrefix + "Subject", access.Subject},
		{identityPrefix + "Scope", access.Scope.String()},
		{identityPrefix + "Issuer", access.Issuer},
		{identityPrefix + "Subject-Issuer", access.SubjectIssuer},
		{identityPrefix + "Actor", actor.Subject},
		{identityPrefix + "Actor-Issuer", actor.Issuer},
		{identityPrefix + "Proof", string(access.Proof)},
	}
	// The names are canonical already, and the values share one allocation.
	values := make([][1]string, len(fields))
	for i, field := range fields {
		values[i][0] = headerText(field.value)
		header[field.name] = values[i][:]
	}
}

// headerText percent-encodes "%", bytes that are not printable ASCII, and a leading or trailing space.
func headerText(text string) string {
	encoded := make([]byte, 0, 64)
	for i, b := range []byte(text) {
		isPrintable := ' ' <= b && b <= '~'
		isOuterSpace := b == ' ' && (i == 0 || i == len(text)-1)
		if !isPrintable || isOuterSpace || b == '%' {
			encoded = append(encoded, fmt.Sprintf("%%%02X", b)...)
		} else {
			encoded = append(encoded, b)
		}
	}
	if len(encoded) == len(text) {
		return text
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

// withoutUntrustedHeaders leaves out the headers of both lists, in any spelling.
// The result has room for those that the gateway adds.
func withoutUntrustedHeaders(header http.Header) http.Header {
	const added = 12
	kept := make(http.Header, len(header)+added)
	for name, values := range header {
		folded := foldHeaderName(name)
		isListed := hasAnyPrefix(folded, proxyPrefixes) || hasAnyPrefix(folded, overridePrefixes)
		if !isListed && folded != "proxy" {
			kept[name] = values
		}
	}
	return kept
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
