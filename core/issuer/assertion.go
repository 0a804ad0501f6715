package issuer

import (
	"cmp"
	"context"
	"errors"
	"time"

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
	return vouched, checkScopeLeft(vouched.allowed)
}

func checkScopeLeft(allowed []core.Allowance) error {
	if len(allowed) == 0 {
		const hint = "the client, the subject and the presented token or assertion have no scope in common"
		return core.Refuse(core.InvalidScope, hint)
	}
	return nil
}

// checkOutsideAssertion checks what a trusted issuer says of a subject, and that the client holds
// the key which it is bound to, if any.
func (i *Issuer) checkOutsideAssertion(
	ctx context.Context, c *call, format core.AssertionFormat, text string, code core.Code,
) (*core.TrustedIssuer, *core.Assertion, error) {
	unverified, err := i.readAssertion(format, text, code)
	if err != nil {
		return nil, nil, err
	}
	trusted, assertion, err := i.openTrusted(ctx, unverified, core.ForAssertions, code, code)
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

// recode replaces the code invalid_token with the one for the parameter in which the token was sent.
func recode(err error, code core.Code) error {
	if refusal, ok := errors.AsType[*core.Error](err); ok && refusal.Code == core.InvalidToken {
		return refusal.Recoded(code)
	}
	return err
}
