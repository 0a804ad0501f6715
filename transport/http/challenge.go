package http

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

// challenge refuses a request for a resource, and offers each scheme that the resource takes. The scheme that the
// client used comes first, and only its challenge has the error (RFC 9449 §7.2). If the client used none of them, every
// challenge has the error.
func (g *Guard) challenge(m *message, refusal *core.Error, used *scheme, policy *core.Policy) {
	w, r := m.writer, m.request
	metadataURL := g.metadataURL(m)
	offered := g.offeredSchemes(policy, used)
	usedIsOffered := slices.Contains(offered, used)
	for _, s := range offered {
		var parameters []string
		if refusal.Reason != core.NoToken && (s == used || !usedIsOffered) {
			parameters = errorParameters(refusal, policy)
		}
		parameters = append(parameters, s.challenge(g, metadataURL)...)
		w.Header().Add("WWW-Authenticate", s.name+" "+strings.Join(parameters, ", "))
	}
	status := http.StatusUnauthorized
	switch refusal.Code {
	case core.InvalidRequest:
		status = http.StatusBadRequest
	case core.InsufficientScope:
		status = http.StatusForbidden
	}
	g.refuse(w, r, status, refusal)
}

// offeredSchemes lists the schemes that have a challenge and that the resource takes, with used in front.
func (g *Guard) offeredSchemes(policy *core.Policy, used *scheme) []*scheme {
	isTaken := func(kind core.ProofKind) bool { return g.config.Verifier.Takes(policy, kind) }
	offered := make([]*scheme, 0, len(schemes))
	for _, s := range schemes {
		if s.challenge == nil || !slices.ContainsFunc(s.kinds, isTaken) {
			continue
		}
		if s == used {
			offered = slices.Insert(offered, 0, s)
		} else {
			offered = append(offered, s)
		}
	}
	return offered
}

func errorParameters(refusal *core.Error, policy *core.Policy) []string {
	parameters := []string{parameter("error", string(refusal.Code)), parameter("error_description", refusal.Hint)}
	switch {
	case refusal.Code == core.InsufficientScope:
		return append(parameters, parameter("scope", policy.Scope.String()))
	case refusal.Reason == core.StaleNonce: // Jpop borrows this parameter from Digest
		return append(parameters, "stale=true")
	}
	return parameters
}

// withResourceMetadata adds the URL of the server's metadata to a challenge, if it publishes any (RFC 9728 §5.1).
func withResourceMetadata(metadataURL string, parameters ...string) []string {
	if metadataURL == "" {
		return parameters
	}
	return append(parameters, parameter("resource_metadata", metadataURL))
}

func parameter(name, value string) string { return fmt.Sprintf("%s=%q", name, value) }
