package verifier

import (
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// claimChecks run on every request, in the order of RFC 9200 §5.10.1.1.
var claimChecks = [...]struct {
	name  string
	check func(*Verifier, *core.Token, time.Time) error
}{
	{"issuer", (*Verifier).checkIssuer},
	{"dates", (*Verifier).checkDates},
	{"audience", (*Verifier).checkAudience},
	{"key binding", (*Verifier).checkBinding},
}

func (v *Verifier) checkClaims(token *core.Token, now time.Time) error {
	for _, claim := range &claimChecks {
		if err := claim.check(v, token, now); err != nil {
			return err
		}
	}
	return nil
}

func (*Verifier) checkIssuer(token *core.Token, _ time.Time) error {
	named := token.Claims.Issuer
	trusted := token.ProtectedBy
	if named == "" || named == trusted {
		return nil
	}
	if strings.TrimSuffix(named, "/") == strings.TrimSuffix(trusted, "/") {
		return core.Refuse(core.InvalidToken,
			"the token's issuer differs from the trusted one only by a final slash; configure it as %.80q", named)
	}
	return core.Refuse(core.InvalidToken, "the token names issuer %.80q, but its key is that of %q", named, trusted)
}

func (v *Verifier) checkDates(token *core.Token, now time.Time) error {
	const code = core.InvalidToken
	claims := &token.Claims
	latestStart := now.Add(v.config.MaxClockAhead)
	switch {
	case claims.Expires.IsZero() && claims.Lifetime > 0:
		return core.Refuse(code, "the token has no expiry, only exi, and this server is not set to be clockless")
	case claims.Expires.IsZero():
		return core.Refuse(code, "the token has no expiry")
	case !now.Before(claims.Expires):
		return core.Refuse(code, "the token expired %d s ago", wholeSeconds(now.Sub(claims.Expires)))
	case v.config.Clockless && v.countdownHasEnded(token, now):
		return core.Refuse(code, "the token has expired")
	case claims.NotBefore.After(latestStart):
		return core.Refuse(code, "the token is not valid for another %d s", wholeSeconds(claims.NotBefore.Sub(now)))
	case claims.IssuedAt.After(latestStart) && !v.config.Clockless:
		return core.Refuse(code,
			"the token was issued %d s in the future; check both clocks", wholeSeconds(claims.IssuedAt.Sub(now)))
	}
	return nil
}

func (v *Verifier) checkAudience(token *core.Token, _ time.Time) error {
	named := token.Claims.Audience
	ours := v.audiencesAt(token.ProtectedBy)
	isOurs := func(audience string) bool { return slices.Contains(ours, audience) }
	if !slices.ContainsFunc(named, isOurs) {
		const hint = "the token is for audience %.60q, and this server is %q"
		return core.Refuse(core.InvalidToken, hint, named, ours).Because(core.WrongAudience)
	}
	return nil
}

// audiencesAt returns the names by which an issuer's tokens address this server.
func (v *Verifier) audiencesAt(issuer string) []string {
	if ours, found := v.config.AudiencesAt[issuer]; found {
		return ours
	}
	return v.config.Audiences
}

func (v *Verifier) checkBinding(token *core.Token, _ time.Time) error {
	isBearer := token.Claims.Confirmation == core.Confirmation{}
	// The bearer tokens of the own issuer are left to checkKind, which knows the resource's policy.
	if isBearer && !v.config.AllowBearer && !v.isFromOwnIssuer(token) {
		return core.Refuse(core.InvalidToken, "the token has no cnf that binds it to a key")
	}
	if v.config.RequireEncryption && !token.Confidential {
		return core.Refuse(core.InvalidToken, "this server takes only encrypted tokens")
	}
	return nil
}

func (v *Verifier) isFromOwnIssuer(token *core.Token) bool {
	return v.config.OwnIssuer != "" && token.ProtectedBy == v.config.OwnIssuer
}
