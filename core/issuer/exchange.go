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

// A role is the parameter in which a token is handed in.
type role string

const (
	asSubject role = "subject_token"
	asActor   role = "actor_token"
)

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
	// samlID is set for a SAML assertion.
	samlID string
}

// exchange follows RFC 8693 §2. Its refusals of a token are invalid_request (§2.2.2).
func (i *Issuer) exchange(ctx context.Context, c *call) (authorization, error) {
	format, known := requestedFormats[c.RequestedType]
	if !known {
		const hint = "requested_token_type %.60q is not supported; ask for an access_token or a jwt"
		return authorization{}, core.Refuse(core.InvalidRequest, hint, c.RequestedType)
	}
	subject, err := i.readParty(ctx, c, asSubject, c.Subject)
	if err != nil {
		return authorization{}, err
	}
	granted := subject.authorization
	acting := core.Actor{Subject: c.client.ID}
	var actorSources []string
	delegates := c.Actor != core.TypedToken{}
	if delegates {
		actor, err := i.readActor(ctx, c, subject)
		if err != nil {
			return authorization{}, err
		}
		acting = actor.name
		actorSources = actor.sources
		granted.pairwiseSource = cmp.Or(granted.pairwiseSource, actor.pairwiseSource)
		current := core.Actor{Subject: actor.subject, Issuer: acting.Issuer}
		granted.provenance.Actors = append([]core.Actor{current}, granted.provenance.Actors...)
		granted.notAfter = slices.MinFunc([]time.Time{granted.notAfter, actor.notAfter}, time.Time.Compare)
	}
	mayActApplies := subject.mayAct != core.Actor{} && (delegates || !subject.isClientsOwn)
	if mayActApplies && !i.isNamedActor(subject.mayAct, subject.tokenIssuer, acting, c.client) {
		return authorization{}, core.Refuse(core.InvalidRequest, "the subject_token's may_act names another party")
	}
	granted.sources, err = joinSources(subject.sources, actorSources)
	if err != nil {
		return authorization{}, err
	}
	// If the request asks for another binding, its DPoP proof only shows who holds the old token.
	asksForOtherBinding := c.Confirmation != nil || c.Type == core.TokenTypePoP || c.Profile != ""
	if asksForOtherBinding && !c.client.RequireDPoP {
		c.proven = nil
	}
	granted.format = format
	granted.commit = func(ctx context.Context, token core.Revocation, bound *binding) error {
		bound.response.IssuedType = cmp.Or(c.RequestedType, typeAccessToken)
		if subject.consent == nil {
			return nil
		}
		return i.recordExchangedToken(ctx, c.now, subject.consent, token)
	}
	return granted, checkScopeLeft(granted.allowed)
}

func (i *Issuer) readActor(ctx context.Context, c *call, subject *party) (*party, error) {
	actor, err := i.readParty(ctx, c, asActor, c.Actor)
	if err != nil {
		return nil, err
	}
	switch {
	case len(actor.provenance.Actors) > 0:
		return nil, core.Refuse(core.InvalidRequest, "the actor_token is itself delegated")
	case actor.samlID != "" && actor.samlID == subject.samlID:
		return nil, core.Refuse(core.InvalidRequest, "one assertion cannot be both subject_token and actor_token")
	case len(subject.provenance.Actors) >= core.MaxActors:
		return nil, core.Refuse(core.InvalidRequest, "the chain of actors would be longer than %d", core.MaxActors)
	}
	return actor, nil
}

// isNamedActor reports whether may_act names the acting party (RFC 8693 §4.4). Without iss, may_act
// names a subject of the token's own issuer, or the client.
func (i *Issuer) isNamedActor(mayAct core.Actor, tokenIssuer string, acting core.Actor, client *core.Client) bool {
	if mayAct.Subject != acting.Subject {
		return false
	}
	sameIssuer := cmp.Or(mayAct.Issuer, tokenIssuer) == cmp.Or(acting.Issuer, i.config.URL)
	namesClient := mayAct.Issuer == "" && acting == core.Actor{Subject: client.ID}
	return sameIssuer || namesClient
}

func (i *Issuer) readParty(ctx context.Context, c *call, as role, token core.TypedToken) (*party, error) {
	if token.Value == "" || token.Type == "" {
		return nil, core.Refuse(core.InvalidRequest, "%s and %[1]s_type must come together", as)
	}
	if !slices.Contains([]string{typeAccessToken, typeJWT, typeCWT, typeIDToken, typeSAML}, token.Type) {
		return nil, core.Refuse(core.InvalidRequest, "%s_type %.60q is not supported", as, token.Type)
	}
	found, err := i.checkParty(ctx, c, as, token)
	refusal, isRefusal := errors.AsType[*core.Error](err)
	if isRefusal && (refusal.Code == core.InvalidToken || refusal.Code == core.InvalidRequest) {
		return nil, refusal.Recoded(core.InvalidRequest).About(string(as))
	}
	return found, err
}

func (i *Issuer) checkParty(ctx context.Context, c *call, as role, token core.TypedToken) (*party, error) {
	format := core.SAMLAssertion
	if token.Type != typeSAML {
		format = core.JWTAssertion
		// What does not parse as a JWT may be one of our CWTs or reference tokens.
		unverified, _ := i.readAssertion(format, token.Value, core.InvalidRequest)
		if unverified == nil || unverified.Issuer == i.config.URL {
			return i.ownParty(ctx, c, as, []byte(token.Value))
		}
	}
	if c.client.IsResource && as == asSubject {
		return nil, errNotForResource()
	}
	return i.outsideParty(ctx, c, format, token.Value)
}

// errNotForResource refuses a resource server that exchanges a token for another audience. Its
// exchange policy can exceed the subject's own permissions, so it applies only to tokens meant for it.
func errNotForResource() error {
	return core.Refuse(core.InvalidRequest, "a resource server may exchange only tokens that were issued for it")
}

func (i *Issuer) outsideParty(ctx context.Context, c *call, format core.AssertionFormat, text string) (*party, error) {
	const code = core.InvalidRequest
	trusted, assertion, err := i.checkOutsideAssertion(ctx, c, format, text, code)
	if err != nil {
		return nil, err
	}
	if !hasType(assertion, "at+jwt") {
		return nil, core.Refuse(code, "a JWT of typ %.40q names no subject", assertion.Type)
	}
	vouched, err := i.vouchedBy(ctx, c.client, trusted, assertion, code)
	if err != nil {
		return nil, err
	}
	found := &party{
		authorization: vouched,
		name:          core.Actor{Subject: assertion.Subject, Issuer: assertion.Issuer},
		mayAct:        assertion.MayAct,
		tokenIssuer:   assertion.Issuer,
	}
	if format != core.SAMLAssertion {
		return found, nil
	}
	found.samlID = assertion.ID
	return found, i.requireSingleUse(&c.assertions, assertion, code)
}
