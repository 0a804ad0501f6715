package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// maxAssertionLifetime bounds how long a used assertion has to be remembered.
const maxAssertionLifetime = 24 * time.Hour

// A singleUse is an assertion that works for one successful request.
type singleUse struct {
	issuer  string
	id      string
	expires time.Time
	// code is that of the refusal if it has been used.
	code core.Code
}

// singleUses are the assertions of one request. They are consumed after its last check, so that a
// refused request can be corrected and sent again with the same ones.
type singleUses []singleUse

// requireSingleUse adds an assertion to uses. One that the request has already brought in another
// parameter is consumed once.
func (i *Issuer) requireSingleUse(uses *singleUses, assertion *core.Assertion, code core.Code) error {
	if assertion.Expires.Sub(i.config.Now()) > maxAssertionLifetime {
		return core.Refuse(code, "the assertion must expire within %d hours", int64(maxAssertionLifetime/time.Hour))
	}
	isSame := func(use singleUse) bool { return use.issuer == assertion.Issuer && use.id == assertion.ID }
	if !slices.ContainsFunc(*uses, isSame) {
		*uses = append(*uses, singleUse{assertion.Issuer, assertion.ID, assertion.Expires, code})
	}
	return nil
}

// consume records the assertions as used, and empties uses, so that a step which is retried after
// a conflict does not take them for a replay.
func (i *Issuer) consume(ctx context.Context, uses *singleUses) error {
	for _, use := range *uses {
		err := i.config.Grants.Spend(ctx, i.config.Now(), use.issuer, use.id, use.expires)
		if errors.Is(err, core.ErrConflict) {
			return errUsedBefore(use.code)
		}
		if err != nil {
			return err
		}
	}
	*uses = nil
	return nil
}

// isReusable leaves SAML out, whose bearer assertions work once by its own profile.
func isReusable(trusted *core.TrustedIssuer, format core.AssertionFormat) bool {
	return trusted.Reusable && format == core.JWTAssertion
}

func errUsedBefore(code core.Code) error {
	return core.Refuse(code, "the assertion has been used before")
}
