package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// The identifiers of RFC 8693 §3. None is registered for a CWT, so its own follows the pattern.
const (
	typePrefix      = "urn:ietf:params:oauth:token-type:"
	typeAccessToken = typePrefix + "access_token"
	typeJWT         = typePrefix + "jwt"
	typeCWT         = typePrefix + "cwt"
	typeIDToken     = typePrefix + "id_token"
	typeSAML        = typePrefix + "saml2"
)

var requestedFormats = map[string]core.Format{"": "", typeAccessToken: "", typeJWT: core.JWT, typeCWT: core.CWT}

// A party is what a subject token or an actor token says, and what it earns the client.
type party struct {
	authorization
	// name is the subject as its issuer knows it. For our own users and clients, Issuer is empty.
	name core.Actor
	// mayAct is as tokenIssuer wrote it.
	mayAct      core.Actor
	tokenIssuer string
	// isClientsOwn is set if this server issued the token to the client that hands it in.
	isClientsOwn bool
	// consent is set for a person's token. What it is exchanged for belongs to the same grant.
	consent *core.Grant
	// singleUse is set for a SAML assertion.
	singleUse *core.Assertion
}

// exchange follows RFC 8693 §2. Its refusals of a token are invalid_request (§2.2.2).
func (i *Issuer) exchange(ctx context.Context, c *call) (authorization, error) {
	format, known := requestedFormats[c.RequestedType]
	if !known {
		return authorization{}, core.Refuse(core.InvalidRequest, "requested_token_type %.60q cannot be had; ask for an access_token or a jwt", c.RequestedType)
	}
	subject, err := i.readParty(ctx, c, "subject_token", c.Subject)
	if err != nil {
		return authorization{}, err
	}
	granted, acting, spent := subject.authorization, core.Actor{Subject: c.client.ID}, []*core.Assertion{subject.singleUse}
	delegates := c.Actor != core.TypedToken{}
	if delegates {
		actor, err := i.readParty(ctx, c, "actor_token", c.Actor)
		switch {
		case err != nil:
			return authorization{}, err
		case len(actor.provenance.Actors) > 0:
			return authorization{}, core.Refuse(core.InvalidRequest, "the actor_token is itself delegated")
		case actor.singleUse != nil && subject.singleUse != nil && actor.singleUse.ID == subject.singleUse.ID:
			return authorization{}, core.Refuse(core.InvalidRequest, "one assertion cannot be both subject_token and actor_token")
		case len(granted.provenance.Actors) >= core.MaxActors:
			return authorization{}, core.Refuse(core.InvalidRequest, "the chain of actors would be longer than %d", core.MaxActors)
		}
		acting, spent = actor.name, append(spent, actor.singleUse)
		granted.provenance.Actors = append([]core.Actor{{Subject: actor.subject, Issuer: acting.Issuer}}, granted.provenance.Actors...)
		granted.notAfter = slices.MinFunc([]time.Time{granted.notAfter, actor.notAfter}, time.Time.Compare)
	}
	if subject.mayAct != (core.Actor{}) && (delegates || !subject.isClientsOwn) && !i.isNamedActor(subject.mayAct, subject.tokenIssuer, acting, c.client) {
		return authorization{}, core.Refuse(core.InvalidRequest, "the subject_token's may_act names another party")
	}
	// The DPoP proof has then only shown who holds the old token.
	if !c.client.RequireDPoP && (c.Confirmation != nil || c.Type == core.TokenTypePoP || c.Profile != "") {
		c.proven = nil
	}
	granted.format = format
	granted.commit = func(ctx context.Context, token core.Revocation, bound *binding) (err error) {
		bound.response.IssuedType = cmp.Or(c.RequestedType, typeAccessToken)
		if subject.consent != nil { // first, since it may have to be tried again
			err = i.recordToken(ctx, c.now, subject.consent, token)
		}
		for _, assertion := range spent {
			if assertion != nil && err == nil {
				err = i.spend(ctx, assertion, core.InvalidRequest)
			}
		}
		return err
	}
	return granted, checkRightsLeft(granted.allowed)
}

// isNamedActor follows §4.4. Without iss, may_act names a subject of the token's own issuer, or the client.
func (i *Issuer) isNamedActor(mayAct core.Actor, tokenIssuer string, acting core.Actor, client *core.Client) bool {
	return mayAct.Subject == acting.Subject &&
		(cmp.Or(mayAct.Issuer, tokenIssuer) == cmp.Or(acting.Issuer, i.config.URL) || mayAct.Issuer == "" && acting == core.Actor{Subject: client.ID})
}

func (i *Issuer) readParty(ctx context.Context, c *call, parameter string, token core.TypedToken) (found *party, err error) {
	switch {
	case token.Value == "" || token.Type == "":
		return nil, core.Refuse(core.InvalidRequest, "%s and %[1]s_type must come together", parameter)
	case token.Type == typeSAML:
		found, err = i.outsideParty(ctx, c, core.SAMLAssertion, token.Value)
	case !slices.Contains([]string{typeAccessToken, typeJWT, typeCWT, typeIDToken}, token.Type):
		return nil, core.Refuse(core.InvalidRequest, "%s_type %.60q is not supported", parameter, token.Type)
	default:
		if sealed, _ := i.readAssertion(core.JWTAssertion, token.Value, core.InvalidRequest); sealed != nil && sealed.Issuer != i.config.URL {
			found, err = i.outsideParty(ctx, c, core.JWTAssertion, token.Value)
		} else {
			found, err = i.ownParty(ctx, c, []byte(token.Value))
		}
	}
	if refusal, ok := errors.AsType[*core.Error](err); ok && (refusal.Code == core.InvalidToken || refusal.Code == core.InvalidRequest) {
		return nil, core.Refuse(core.InvalidRequest, "%s: %s", parameter, refusal.Hint)
	}
	return found, err
}

func (i *Issuer) outsideParty(ctx context.Context, c *call, format core.AssertionFormat, text string) (*party, error) {
	sealed, err := i.readAssertion(format, text, core.InvalidRequest)
	if err != nil {
		return nil, err
	}
	vouched, assertion, err := i.vouchedBy(ctx, c, sealed, text, core.InvalidRequest)
	if err != nil {
		return nil, err
	}
	if !hasType(assertion, "at+jwt") {
		return nil, core.Refuse(core.InvalidRequest, "a JWT of typ %.40q names no subject", assertion.Type)
	}
	found := &party{authorization: vouched, name: core.Actor{Subject: assertion.Subject, Issuer: assertion.Issuer}, mayAct: assertion.MayAct, tokenIssuer: assertion.Issuer}
	if format == core.SAMLAssertion {
		found.singleUse, err = assertion, i.checkSpendable(assertion, core.InvalidRequest)
	}
	return found, err
}
