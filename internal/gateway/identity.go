package gateway

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

const identityPrefix = "Edgeauth-"

// setIdentity sets every header, even to nothing, so that a proxy which copies them overwrites a client's own.
func setIdentity(header http.Header, access core.Access) {
	var actor core.Actor
	if len(access.Actors) > 0 {
		actor = access.Actors[0]
	}
	for _, field := range [][2]string{
		{"Client-Id", access.ClientID}, {"Subject", access.Subject}, {"Scope", access.Scope.String()}, {"Issuer", access.Issuer},
		{"Subject-Issuer", access.SubjectIssuer}, {"Actor", actor.Subject}, {"Actor-Issuer", actor.Issuer}, {"Proof", string(access.Proof)},
	} {
		header.Set(identityPrefix+field[0], headerText(field[1]))
	}
}

// headerText percent-encodes what a header cannot hold, or would lose at its ends.
func headerText(text string) string {
	var encoded []byte
	for i, b := range []byte(text) {
		if b < ' ' || b > '~' || b == '%' || b == ' ' && (i == 0 || i == len(text)-1) {
			encoded = fmt.Appendf(encoded, "%%%02X", b)
		} else {
			encoded = append(encoded, b)
		}
	}
	return string(encoded)
}

// steeringPrefixes start the headers by which a client could pose as somebody, or have an upstream take another method or path.
var steeringPrefixes = []string{
	"edgeauth-", "x-forwarded-", "forwarded", "x-real-ip", "client-cert", "x-original-ur", "x-original-method", "x-original-host", "x-original-for",
	"x-rewrite-url", "x-http-method", "x-method-override",
}

// dropSteering takes an underscore for a dash, as CGI and its heirs do.
func dropSteering(header http.Header) {
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		name = strings.ToLower(strings.ReplaceAll(strings.ReplaceAll(name, "_", "-"), ".", "-"))
		return name == "proxy" || slices.ContainsFunc(steeringPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
	})
}
