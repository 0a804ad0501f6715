package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
)

// outlivesAssertion is how much longer than its assertion a token may last (RFC 7521 §4.1).
const outlivesAssertion = 5 * time.Minute

// assertionGrant follows RFC 7523 §2.1 and RFC 7522 §2.1.
func (i *Issuer) assertionGrant(ctx context.Context, c *call) (authorization, error) {
	const code = core.InvalidGrant
	format := core.JWTAssertion
	if c.Grant == core.SAMLBearer {
		format = core.SAMLAssertion
	}
	if c.Assertion == "" {
		return authorization{}, core.Refuse(core.InvalidRequest, "assertion is missing")
	}
	trusted, assertion, err := i.checkOutsideAssertion(ctx, c, format, c.Assertion, code)
	if err != nil {
		return authorization{}, err
	}
	if !hasType(assertion, "authorization-grant+jwt", "oauth-id-jag+jwt") {
		return authorization{}, core.Refuse(code, "a JWT of typ %.40q is not an assertion", assertion.Type)
	}
	limitsActor := assertion.MayAct != core.Actor{}
	if limitsActor && !i.isNamedActor(assertion.MayAct, assertion.Issuer, core.Actor{Subject: c.client.ID}, c.client) {
		return authorization{}, core.Refuse(code, "the assertion's may_act names another party")
	}
	if !isReusable(trusted, format) {
		if err := i.requireSingleUse(&c.assertions, assertion, code); err != nil {
			return authorization{}, err
		}
	}
	vouched, err := i.vouchedBy(ctx, c.client, trusted, assertion, code)
	if err != nil {
		return authorization{}, err
	}
	vouched.notAfter = assertion.Expires.Add(outlivesAssertion)
	return vouched, checkRightsLeft(vouched.allowed)
}

func checkRightsLeft(allowed []core.Allowance) error {
	if len(allowed) == 0 {
		return core.Refuse(core.InvalidScope, "the client, the subject and the scope of what was handed in have no right in common")
	}
	return nil
}

// checkOutsideAssertion checks what a trusted issuer says of a subject, and that the client holds
// the key which it is bound to, if any.
func (i *Issuer) checkOutsideAssertion(
	ctx context.Context, c *call, format core.AssertionFormat, text string, code core.Code,
) (*core.TrustedIssuer, *core.Assertion, error) {
	sealed, err := i.readAssertion(format, text, code)
	if err != nil {
		return nil, nil, err
	}
	trusted, assertion, err := i.openTrusted(ctx, sealed, core.ForAssertions, code, code)
	if err != nil {
		return nil, nil, err
	}
	if err := i.checkAssertion(ctx, assertion, trusted.Aliases, code); err != nil {
		return nil, nil, err
	}
	if assertion.Confirmation == (core.Confirmation{}) {
		return trusted, assertion, nil
	}
	bound := &core.Token{
		Claims:      core.Claims{ClientID: c.client.ID, Confirmation: assertion.Confirmation},
		ProtectedBy: trusted.Name,
		Raw:         []byte(text),
	}
	return trusted, assertion, i.checkHolder(ctx, c, bound, code)
}

// vouchedBy returns what a checked assertion earns a client.
func (i *Issuer) vouchedBy(
	ctx context.Context, client *core.Client, trusted *core.TrustedIssuer, assertion *core.Assertion, code core.Code,
) (authorization, error) {
	subject, err := i.localName(ctx, core.Actor{Subject: assertion.Subject, Issuer: trusted.Name}, code)
	if err != nil {
		return authorization{}, err
	}
	vouched := authorization{
		subject:    subject,
		allowed:    core.Intersect(client.Allowed, trusted.Allowed),
		notAfter:   assertion.Expires,
		provenance: core.Provenance{SubjectIssuer: trusted.Name, MayAct: assertion.MayAct},
	}
	if assertion.Scope != nil {
		vouched.allowed = core.Within(vouched.allowed, assertion.Scope)
	}
	if mayAct := assertion.MayAct; mayAct.Subject != "" && mayAct.Subject != client.ID {
		vouched.provenance.MayAct.Issuer = cmp.Or(mayAct.Issuer, trusted.Name)
	}
	for _, actor := range assertion.Actors {
		actor.Issuer = cmp.Or(actor.Issuer, trusted.Name)
		if err := i.checkActorIssuer(ctx, actor, trusted, code); err != nil {
			return authorization{}, err
		}
		actor.Subject, err = i.localName(ctx, actor, code)
		if err != nil {
			return authorization{}, err
		}
		vouched.provenance.Actors = append(vouched.provenance.Actors, actor)
	}
	return vouched, nil
}

func (i *Issuer) checkHolder(ctx context.Context, c *call, token *core.Token, code core.Code) error {
	return recode(i.config.Proofs.CheckHolder(ctx, token, c.proven, &c.TokenRequest), code)
}

// recode gives the refusal of a token the code of the place where it was handed in.
func recode(err error, code core.Code) error {
	if refusal, ok := errors.AsType[*core.Error](err); ok && refusal.Code == core.InvalidToken {
		return refusal.Recoded(code)
	}
	return err
}

// checkAssertion follows §3 of RFC 7523 and of RFC 7522. It sets Expires to the last moment at which the assertion could be used.
func (i *Issuer) checkAssertion(ctx context.Context, assertion *core.Assertion, aliases []string, code core.Code) error {
	names := append(i.ownNames(), aliases...)
	switch {
	case assertion.Subject == "" || len(assertion.Subject) > core.MaxSubjectBytes || strings.ContainsFunc(assertion.Subject, unicode.IsControl):
		return core.Refuse(code, "the assertion needs a subject of up to %d bytes, without control characters", core.MaxSubjectBytes)
	case !isAddressedTo(assertion, names):
		return core.Refuse(code, "the assertion's audience must be %s", i.config.URL)
	}
	if err := i.checkDeliveries(assertion, aliases, code); err != nil {
		return err
	}
	if assertion.Expires.IsZero() {
		return core.Refuse(code, "the assertion has no expiry")
	}
	start := slices.MaxFunc([]time.Time{assertion.NotBefore, assertion.IssuedAt}, time.Time.Compare)
	if err := i.checkDates("assertion", start, assertion.Expires, code); err != nil {
		return err
	}
	if i.config.ExpiredEarlier != nil && i.config.ExpiredEarlier(assertion.Expires) {
		return core.Refuse(code, "the assertion had expired before the server's clock was set back; get a new one")
	}
	used, err := i.config.Grants.Spent(ctx, assertion.Issuer, assertion.ID)
	if used {
		return errUsedBefore(code)
	}
	return err
}

func (i *Issuer) checkDeliveries(assertion *core.Assertion, aliases []string, code core.Code) (err error) {
	var last time.Time
	holds := len(assertion.Deliveries) == 0
	for _, delivery := range assertion.Deliveries {
		if delivery.Recipient != "" && delivery.Recipient != i.endpoint("/token") && !slices.Contains(aliases, delivery.Recipient) {
			err = cmp.Or(err, error(core.Refuse(code, "the assertion's Recipient must be %s", i.endpoint("/token"))))
			continue
		}
		fault := i.checkDates("assertion's confirmation", delivery.NotBefore, delivery.Expires, code)
		holds, err = holds || fault == nil, cmp.Or(fault, err)
		if end := cmp.Or(delivery.Expires, assertion.Expires); end.After(last) {
			last = end
		}
	}
	if !holds {
		return err
	}
	if !last.IsZero() && (assertion.Expires.IsZero() || last.Before(assertion.Expires)) {
		assertion.Expires = last
	}
	return nil
}

// checkDates lets zero dates pass. What has less than a second left could earn no token.
func (i *Issuer) checkDates(what string, notBefore, expires time.Time, code core.Code) error {
	switch now := i.config.Now(); {
	case !expires.IsZero() && !now.Before(expires.Truncate(time.Second)):
		return core.Refuse(code, "the %s expired %d s ago", what, seconds(now.Sub(expires)))
	case notBefore.Sub(now) > i.config.MaxClockAhead:
		return core.Refuse(code, "the %s is not valid for another %d s; check both clocks", what, seconds(notBefore.Sub(now)))
	}
	return nil
}

func (i *Issuer) endpoint(path string) string { return strings.TrimRight(i.config.URL, "/") + path }

func (i *Issuer) ownNames() []string { return []string{i.config.URL, i.endpoint("/token")} }

func isAddressedTo(assertion *core.Assertion, names []string) bool {
	return len(assertion.Audiences) > 0 && !slices.ContainsFunc(assertion.Audiences, func(group []string) bool {
		return !slices.ContainsFunc(group, func(audience string) bool { return slices.Contains(names, audience) })
	})
}

// hasType keeps a JWT that was made for one purpose from serving another (RFC 8725 §3.11). One without a type passes.
func hasType(assertion *core.Assertion, types ...string) bool {
	return assertion.Type == "" || assertion.Type == "jwt" || slices.Contains(types, assertion.Type)
}
