package issuer

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

const (
	pushedLifetime = 5 * time.Minute
	maxStateBytes  = 2048
	// responseRegistered is the response type of Registered JWT.
	responseRegistered = "code_jwtr"
)

// Review implements core.Authorizer.
func (i *Issuer) Review(ctx context.Context, request *core.AuthorizationRequest) (*core.Prompt, error) {
	client, err := i.config.Clients.Client(ctx, request.ClientID)
	if errors.Is(err, core.ErrNotFound) {
		return nil, core.Refuse(core.InvalidClient, "client_id %.60q is not registered", request.ClientID)
	}
	if err != nil {
		return nil, err
	}
	if request.Pushed != "" {
		return i.reviewPushed(ctx, client, request.Pushed)
	}
	terms, err := i.readTerms(ctx, client, request)
	if err == nil && client.RequirePushed {
		err = core.Refuse(core.InvalidRequest, "this client must push its authorization requests")
	}
	if terms.RedirectURI == "" {
		return nil, err
	}
	return &core.Prompt{Terms: terms, Client: client}, err
}

// reviewPushed lets a page be reloaded: the request is used up by the person's decision (RFC 9126 §4).
func (i *Issuer) reviewPushed(ctx context.Context, client *core.Client, uri string) (*core.Prompt, error) {
	grant, _, err := i.grantAt(ctx, strings.TrimPrefix(uri, core.PushedPrefix), asPushed)
	if err != nil {
		return nil, err
	}
	if grant == nil || !isClientOf(client, grant.Terms) || grant.State != core.GrantPushed || !i.config.Now().Before(grant.Deadline) {
		return nil, core.Refuse(core.InvalidRequestURI, "the request_uri is unknown, has expired or has been used")
	}
	grant.Terms.GrantID = grant.ID
	return i.Prompt(ctx, grant.Terms, nil)
}

// Push implements core.Authorizer.
func (i *Issuer) Push(ctx context.Context, request core.DirectRequest) (string, time.Duration, error) {
	from, err := i.identifyDirect(ctx, request)
	if err != nil {
		return "", 0, err
	}
	terms, err := i.readTerms(ctx, from.client, request.AuthorizationRequest)
	if err != nil {
		return "", 0, err
	}
	if from.proven != nil { // RFC 9449 §10.1
		key := from.proven.JWKThumbprint().String()
		if terms.DPoPKey != "" && terms.DPoPKey != key {
			return "", 0, core.Refuse(core.InvalidRequest, "dpop_jkt is not the thumbprint of the DPoP proof's key")
		}
		terms.DPoPKey = key
	}
	if err := i.consume(ctx, &from.assertions); err != nil {
		return "", 0, err
	}
	now, grant := i.config.Now(), newGrant(terms)
	grant.Origin = request.Origin
	grant.State, grant.Deadline, grant.KeepUntil = core.GrantPushed, now.Add(pushedLifetime), now.Add(pushedLifetime+core.TimeToDecide)
	return core.PushedPrefix + handleOf(grant, asPushed, 0), pushedLifetime, i.config.Grants.SaveGrant(ctx, now, grant)
}

// identifyDirect throttles public clients, in whose name anybody can cause a write.
func (i *Issuer) identifyDirect(ctx context.Context, request core.DirectRequest) (*caller, error) {
	from, err := i.identifyWithProof(ctx, request.Credential, request.Proof, request.Target)
	if err != nil {
		return nil, err
	}
	if from.client.Auth != core.Public {
		return from, nil
	}
	return from, i.admitStranger(request.Origin)
}

func (i *Issuer) admitStranger(origin string) error {
	if wait := i.strangers.Take(origin, i.config.Now()); wait > 0 {
		return errThrottled("requests", wait)
	}
	return nil
}

func errThrottled(what string, wait time.Duration) error {
	return core.Refuse(core.TemporarilyUnavailable, "too many %s; try again in %d s", what, seconds(wait+time.Second-1)).Because(core.Throttled)
}

// readTerms sets RedirectURI only once a refusal may be sent there (RFC 6749 §4.1.2.1).
func (i *Issuer) readTerms(ctx context.Context, client *core.Client, request *core.AuthorizationRequest) (terms core.Terms, err error) {
	isSigned := request.Object != nil
	if isSigned {
		if request, err = i.openRequestObject(ctx, client, request); err != nil {
			return terms, err
		}
	}
	if len(request.State) > maxStateBytes {
		return terms, core.Refuse(core.InvalidRequest, "state has more than %d bytes", maxStateBytes)
	}
	terms = core.Terms{ClientID: client.ID, ClientSeed: client.Seed, State: request.State, RedirectImplied: request.RedirectURI == "", DPoPKey: request.DPoPKey}
	if terms.RedirectURI, err = chooseRedirectURI(client, request.RedirectURI); err != nil {
		return terms, err
	}
	switch {
	case client.RequireSigned && !isSigned:
		err = core.Refuse(core.InvalidRequest, "this client must send a signed request object")
	case request.ResponseMode != "" && request.ResponseMode != "query":
		err = core.Refuse(core.InvalidRequest, "the only response_mode is query")
	case request.DPoPKey != "" && !isSHA256(request.DPoPKey):
		err = core.Refuse(core.InvalidRequest, "dpop_jkt must be a SHA-256 thumbprint as base64url")
	case request.ResponseType == "":
		err = core.Refuse(core.InvalidRequest, "response_type is missing")
	case request.ResponseType == responseRegistered:
		err = i.readRegisteredTerms(ctx, client, request, &terms)
	case request.ResponseType != "code":
		err = core.Refuse(core.UnsupportedResponseType, "response_type %.30q is not supported; use code", request.ResponseType)
	default:
		if err = i.checkGrantType(client, core.AuthorizationCode); err == nil {
			terms.Challenge, err = readChallenge(client, request)
		}
	}
	if err == nil {
		terms.Allowed, err = i.askedFor(ctx, client, request)
	}
	return terms, err
}

// askedFor returns the part of a client's rights that a request names. One
// consent can cover several audiences, though each token serves one (RFC 8707 §2.2).
func (i *Issuer) askedFor(ctx context.Context, client *core.Client, request *core.AuthorizationRequest) ([]core.Allowance, error) {
	names, err := i.namedAudiences(ctx, client.Allowed, request.Audiences, request.Resources)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if indexOf(client.Allowed, name) < 0 {
			return nil, forbiddenTarget(name)
		}
	}
	asked := slices.DeleteFunc(slices.Clone(client.Allowed), func(a core.Allowance) bool { return len(names) > 0 && !slices.Contains(names, a.Audience) })
	scope, err := core.ParseScope(request.Scope)
	if err != nil {
		return nil, core.Refuse(core.InvalidScope, "%v", err)
	}
	if most := core.AllRights(asked); !most.Covers(scope) {
		return nil, core.Refuse(core.InvalidScope, "scope %.60q is more than the client may have, which is %q", request.Scope, most.String())
	}
	if len(scope) > 0 {
		asked = core.Within(asked, scope)
	}
	return asked, nil
}
