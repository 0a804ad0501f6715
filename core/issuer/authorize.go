package issuer

import (
	"context"
	"errors"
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
	if terms.RedirectURI == "" { // there is no safe place to send the refusal to
		return nil, err
	}
	// A refusal comes with the prompt too, so that the transport can send it to the redirect URI.
	return &core.Prompt{Terms: terms, Client: client}, err
}

// reviewPushed returns the prompt for a pushed request. Only the person's decision consumes the
// request, so that the page can be reloaded (RFC 9126 §4).
func (i *Issuer) reviewPushed(ctx context.Context, client *core.Client, uri string) (*core.Prompt, error) {
	grant, _, err := i.grantAt(ctx, strings.TrimPrefix(uri, core.PushedPrefix), asPushed)
	if err != nil {
		return nil, err
	}
	isClientsOwn := grant != nil && isClientOf(client, grant.Terms)
	if !isClientsOwn || grant.State != core.GrantPushed || !i.config.Now().Before(grant.Deadline) {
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
	now := i.config.Now()
	grant := newGrant(terms)
	grant.Origin = request.Origin
	grant.State = core.GrantPushed
	grant.Deadline = now.Add(pushedLifetime)
	grant.KeepUntil = grant.Deadline.Add(core.TimeToDecide)
	return core.PushedPrefix + handleOf(grant, asPushed, 0), pushedLifetime, i.config.Grants.SaveGrant(ctx, now, grant)
}

// identifyDirect authenticates the sender of a direct request. It applies the rate limit to a public
// client, since anybody can use that client's name to cause a write.
func (i *Issuer) identifyDirect(ctx context.Context, request core.DirectRequest) (*caller, error) {
	from, err := i.identifyWithProof(ctx, request.Credential, request.Proof, request.Target)
	if err != nil {
		return nil, err
	}
	if from.client.Auth != core.Public {
		return from, nil
	}
	return from, i.checkRateLimit(request.Origin)
}

// checkRateLimit counts one request against key, which is usually the sender's network address.
func (i *Issuer) checkRateLimit(key string) error {
	wait := i.rateLimit.Take(key, i.config.Now())
	if wait > 0 {
		return errRateLimited("requests", wait)
	}
	return nil
}

func errRateLimited(what string, wait time.Duration) error {
	roundedUp := seconds(wait + time.Second - 1)
	refusal := core.Refuse(core.TemporarilyUnavailable, "too many %s; try again in %d s", what, roundedUp)
	return refusal.Because(core.Throttled)
}
