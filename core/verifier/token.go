package verifier

import (
	"context"
	"crypto/sha256"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// CheckToken checks a token's protection and claims afresh, for tools that
// examine tokens. It asks for no proof, so its result must not grant access.
func (v *Verifier) CheckToken(ctx context.Context, raw []byte) (*core.Token, error) {
	if err := v.checkSize(raw); err != nil {
		return nil, err
	}
	token, err := v.open(ctx, raw)
	if err != nil {
		return nil, err
	}
	if err := v.checkClaims(token, v.config.Now()); err != nil {
		return nil, err
	}
	if err := v.checkRevocation(ctx, token); err != nil {
		return nil, err
	}
	return token, nil
}

func (v *Verifier) checkSize(raw []byte) error {
	if len(raw) > v.config.MaxTokenBytes {
		return core.Refuse(core.InvalidToken, "the token has %d bytes, the limit is %d", len(raw), v.config.MaxTokenBytes).Because(core.TooLarge)
	}
	return nil
}

func (v *Verifier) open(ctx context.Context, raw []byte) (*core.Token, error) {
	token, err := v.decode(ctx, raw)
	if err == nil && v.config.Clockless {
		err = v.startCountdown(token, v.config.Now())
	}
	return token, err
}

// decode goes on after a decoder that finds the token malformed, since another
// issuer's random string can look like the start of any format.
func (v *Verifier) decode(ctx context.Context, raw []byte) (*core.Token, error) {
	var refusal error
	withdrawals := v.withdrawals()
	for _, decoder := range v.config.Decoders {
		if !decoder.Recognizes(raw) {
			continue
		}
		token, err := decoder.Open(ctx, raw, v.config.Keys)
		if err == nil {
			token.Raw, token.Withdrawals = slices.Clone(raw), withdrawals
			return token, nil
		}
		if refusal = err; core.AsError(err).Reason != core.Malformed {
			break
		}
	}
	if refusal == nil {
		refusal = core.Refuse(core.InvalidToken, "the token is in no format that this server reads").Because(core.Malformed)
	}
	return nil, refusal
}

func (v *Verifier) withdrawals() uint32 {
	if source, ok := v.config.Keys.(core.Withdrawer); ok {
		return source.Withdrawals()
	}
	return 0
}

// Lasts reports whether a token that Admit has taken is still good. It gives it
// the benefit of the doubt if its issuer cannot be asked, unless the reason is [core.CutOff].
func (v *Verifier) Lasts(ctx context.Context, raw []byte) bool {
	var err error
	if token, _ := v.cache.get(sha256.Sum256(raw), v.config.Now()); token == nil {
		_, err = v.CheckToken(ctx, raw)
	} else if err = v.checkClaims(token, v.config.Now()); err == nil {
		err = v.checkRevocation(ctx, token)
	}
	return err == nil || core.AsError(err).Code != core.InvalidToken && core.AsError(err).Reason != core.CutOff
}

// claimChecks run on every request, in the order of RFC 9200 §5.10.1.1.
var claimChecks = [...]struct {
	name  string
	check func(*Verifier, *core.Token, time.Time) error
}{{"issuer", (*Verifier).checkIssuer}, {"dates", (*Verifier).checkDates}, {"audience", (*Verifier).checkAudience}, {"key binding", (*Verifier).checkBinding}}

func (v *Verifier) checkClaims(token *core.Token, now time.Time) error {
	for _, claim := range &claimChecks {
		if err := claim.check(v, token, now); err != nil {
			return err
		}
	}
	return nil
}

func (*Verifier) checkIssuer(token *core.Token, _ time.Time) error {
	named, trusted := token.Claims.Issuer, token.ProtectedBy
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
	switch claims := &token.Claims; {
	case claims.Expires.IsZero() && claims.Lifetime > 0:
		return core.Refuse(core.InvalidToken, "the token has no expiry, only exi, and this server is not set to be clockless")
	case claims.Expires.IsZero():
		return core.Refuse(core.InvalidToken, "the token has no expiry")
	case !now.Before(claims.Expires):
		return core.Refuse(core.InvalidToken, "the token expired %d s ago", wholeSeconds(now.Sub(claims.Expires)))
	case v.config.Clockless && v.countdownHasEnded(token, now):
		return core.Refuse(core.InvalidToken, "the token has expired")
	case claims.NotBefore.Sub(now) > v.config.MaxClockAhead:
		return core.Refuse(core.InvalidToken, "the token is not valid for another %d s", wholeSeconds(claims.NotBefore.Sub(now)))
	case claims.IssuedAt.Sub(now) > v.config.MaxClockAhead && !v.config.Clockless:
		return core.Refuse(core.InvalidToken, "the token was issued %d s in the future; check both clocks", wholeSeconds(claims.IssuedAt.Sub(now)))
	}
	return nil
}

func (v *Verifier) checkBinding(token *core.Token, _ time.Time) error {
	switch {
	case token.Claims.Confirmation == core.Confirmation{} && !v.config.AllowBearer:
		return core.Refuse(core.InvalidToken, "the token has no cnf that binds it to a key")
	case v.config.RequireEncryption && !token.Confidential:
		return core.Refuse(core.InvalidToken, "this server takes only encrypted tokens")
	}
	return nil
}

func (v *Verifier) audiencesAt(issuer string) []string {
	if ours, differ := v.config.AudiencesAt[issuer]; differ {
		return ours
	}
	return v.config.Audiences
}

func (v *Verifier) checkAudience(token *core.Token, _ time.Time) error {
	named, ours := token.Claims.Audience, v.audiencesAt(token.ProtectedBy)
	if !slices.ContainsFunc(named, func(audience string) bool { return slices.Contains(ours, audience) }) {
		return core.Refuse(core.InvalidToken, "the token is for audience %.60q, and this server is %q", named, ours).Because(core.WrongAudience)
	}
	return nil
}

func (v *Verifier) checkRevocation(ctx context.Context, token *core.Token) error {
	if count := v.withdrawals(); count != atomic.LoadUint32(&token.Withdrawals) {
		if _, err := v.decode(ctx, token.Raw); err != nil {
			return err
		}
		atomic.StoreUint32(&token.Withdrawals, count)
	}
	if v.config.Revocations == nil {
		return nil
	}
	revoked, err := v.config.Revocations.Revoked(ctx, token)
	if revoked {
		return core.Refuse(core.InvalidToken, "the token has been revoked")
	}
	return err
}
