package http

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// challenge refuses a request for a resource, and offers each scheme that the
// resource takes. The error goes with the scheme that was used (RFC 9449 §7.2),
// which comes first; if that is none of them, it goes with all.
func (g *Guard) challenge(w http.ResponseWriter, r *http.Request, refusal *core.Error, used *scheme, policy *core.Policy) {
	offered := slices.DeleteFunc(slices.Clone(schemes), func(s *scheme) bool {
		return !slices.ContainsFunc(s.kinds, func(kind core.ProofKind) bool { return g.config.Verifier.Takes(policy, kind) })
	})
	if index := slices.Index(offered, used); index >= 0 {
		offered = slices.Insert(slices.Delete(offered, index, index+1), 0, used)
	} else {
		used = nil
	}
	for _, s := range offered {
		var parameters []string
		if refusal.Reason != core.NoToken && (s == used || used == nil) {
			parameters = errorParameters(refusal, policy)
		}
		w.Header().Add("WWW-Authenticate", s.name+" "+strings.Join(append(parameters, g.schemeParameters(s)...), ", "))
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

func errorParameters(refusal *core.Error, policy *core.Policy) []string {
	parameters := []string{parameter("error", string(refusal.Code)), parameter("error_description", refusal.Hint)}
	switch {
	case refusal.Code == core.InsufficientScope:
		return append(parameters, parameter("scope", policy.Scope.String()))
	case refusal.Reason == core.StaleNonce: // as Digest says it, from which Jpop borrows
		return append(parameters, "stale=true")
	}
	return parameters
}

func (g *Guard) schemeParameters(s *scheme) (parameters []string) {
	switch s.kinds[0] {
	case core.DPoP:
		parameters = append(parameters, parameter("algs", strings.Join(jwt.DPoPAlgorithms(), " ")))
	case core.Jpop:
		return []string{parameter("nonce", g.config.Verifier.JpopNonce())}
	default:
		parameters = append(parameters, parameter("realm", "edgeauth")) // RFC 6750 §3 wants one parameter at least
	}
	if len(g.config.Issuers) > 0 {
		base := g.location.bases[0]
		parameters = append(parameters, parameter("resource_metadata", base.origin+resourceMetadataPath+base.prefix)) // RFC 9728 §5.1
	}
	return parameters
}

func parameter(name, value string) string { return fmt.Sprintf("%s=%q", name, value) }
