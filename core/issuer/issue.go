package issuer

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

const maxClientNonceBytes = 64

// A call is a token request from an authenticated client. A grant may change its copy of the request.
type call struct {
	core.TokenRequest
	caller
	now time.Time
	// certificateWithheld is set if the request had a certificate that must not bind its token.
	certificateWithheld bool
}

// An authorization is the most that a token may say.
type authorization struct {
	subject    string
	provenance core.Provenance
	allowed    []core.Allowance
	// usualAudience is for a request that names none.
	usualAudience string
	// lifetime, notAfter and format are zero if the grant has no say in them.
	lifetime time.Duration
	notAfter time.Time
	format   core.Format
	// registered makes the token a Registered JWT.
	registered bool
	// sources are the tokens that it is exchanged from; see sources.go.
	sources []string
	// pairwiseSource is set if one of those was for a pairwise resource.
	pairwiseSource *core.Resource
	// commit, if set, spends the grant. It is the last step, so that a refusal spends nothing.
	commit func(ctx context.Context, token core.Revocation, bound *binding) error
}

// Issue implements core.TokenIssuer.
func (i *Issuer) Issue(ctx context.Context, request *core.TokenRequest) (response *core.TokenResponse, err error) {
	credential := request.Credential
	if credential == nil && request.Grant == core.RegisteredJWT {
		credential = i.clientOfRegistered(request.Assertion)
	}
	from, err := i.identifyWithProof(ctx, credential, request.Proof, request.Target)
	if err != nil {
		return nil, err
	}
	client := from.client
	defer func() {
		if err != nil {
			err = core.AsError(err).For(client.ID)
		}
	}()
	if len(request.ClientNonce) > maxClientNonceBytes {
		return nil, core.Refuse(core.InvalidRequest, "cnonce has more than %d bytes", maxClientNonceBytes)
	}
	if err := i.checkGrantType(client, request.Grant); err != nil {
		return nil, err
	}
	if handle := cmp.Or(request.Code, request.RefreshToken, request.DeviceCode, request.Assertion); handle != "" {
		defer i.grantLocks.lock(cmp.Or(grantIDOf(handle), handle))()
	}
	err = retryConflicts(func() error {
		c := &call{TokenRequest: *request, caller: *from, now: i.config.Now()}
		response, err = i.issue(ctx, c)
		from.assertions = c.assertions // an attempt that meets a conflict has consumed them
		return err
	})
	return response, err
}

// retryConflicts lets the loser of a race see what the winner has left.
func retryConflicts(attempt func() error) error {
	for range 5 {
		if err := attempt(); !errors.Is(err, core.ErrConflict) {
			return err
		}
	}
	return core.Refuse(core.TemporarilyUnavailable, "other requests keep changing this grant")
}

func (i *Issuer) issue(ctx context.Context, c *call) (*core.TokenResponse, error) {
	granted, err := handlerOf(c.Grant)(i, ctx, c)
	if err != nil {
		return nil, err
	}
	c.withholdProxyCertificate()
	return i.issueWithin(ctx, c, granted)
}

// Mint issues a token to a registered client on the operator's word. A zero format or lifetime selects the usual one.
func (i *Issuer) Mint(ctx context.Context, client *core.Client, request core.TokenRequest, format core.Format, lifetime time.Duration) (*core.TokenResponse, error) {
	offline := *client
	offline.RequireDPoP, request.Grant = false, "mint"
	c := &call{TokenRequest: request, caller: caller{client: &offline}, now: i.config.Now()}
	return i.issueWithin(ctx, c, authorization{subject: client.ID, allowed: client.Allowed, format: format, lifetime: lifetime})
}

func (i *Issuer) issueWithin(ctx context.Context, c *call, granted authorization) (*core.TokenResponse, error) {
	request := &c.TokenRequest
	resource, scope, err := i.chooseTarget(ctx, &granted, request)
	if err != nil {
		return nil, err
	}
	serial := secret.Bytes(8)
	if i.config.Epoch != nil {
		if serial[0], err = i.config.Epoch(); err != nil {
			return nil, err
		}
	}
	claims := i.newClaims(c, &granted, resource, scope)
	claims.ID = c.client.TokenFamily(resource.Audience) + b64.Encode(serial)
	response := &core.TokenResponse{Lifetime: claims.Expires.Sub(claims.IssuedAt), Scope: scope}
	if response.Format, response.Profile, err = chooseEncoding(c.client, resource, request, granted.format); err != nil {
		return nil, err
	}
	claims.Audience = audienceClaim(resource, request, response.Format)
	bound := &binding{Issuer: i, client: c.client, proven: c.proven, claims: claims, resource: resource, request: request, response: response}
	if claims.Confirmation, err = bound.confirm(ctx); err != nil {
		return nil, c.explainWithheldCertificate(bound, err)
	}
	if resource.Clockless {
		if err := i.countDown(claims, response.Format); err != nil {
			return nil, err
		}
	}
	if claims.Sources, err = hideSources(&granted, resource); err != nil {
		return nil, err
	}
	if response.Token, err = i.encodeToken(ctx, response.Format, c.client, resource, claims); err != nil {
		return nil, err
	}
	token := revocationOfIssued(request, response, claims)
	if err := i.consume(ctx, &c.assertions); err != nil {
		return nil, err
	}
	if granted.commit != nil {
		if err := granted.commit(ctx, token, bound); err != nil {
			return nil, err
		}
	}
	i.issued.remember(&rememberedToken{Revocation: token, sources: granted.sources}, response, claims)
	i.config.Observe.Tell(core.Event{
		Kind: core.Issued, Action: string(c.Grant), Transport: c.Transport, Remote: c.Remote, ClientID: c.client.ID, Subject: granted.subject,
		Audience: resource.Audience, TokenID: claims.ID, Scope: scope, Format: response.Format,
	})
	return response, nil
}

func (i *Issuer) newClaims(c *call, granted *authorization, resource *core.Resource, scope core.Scope) *core.Claims {
	now := c.now.Truncate(time.Second)
	claims := &core.Claims{
		Issuer: i.config.URL, Subject: granted.subject, ClientID: c.client.ID, Scope: scope, Provenance: granted.provenance,
		IssuedAt: now, Expires: now.Add(cmp.Or(granted.lifetime, i.tokenLifetime())), ClientNonce: c.ClientNonce, Registered: granted.registered,
	}
	if !granted.notAfter.IsZero() && granted.notAfter.Before(claims.Expires) {
		claims.Expires = granted.notAfter.Truncate(time.Second)
	}
	if claims.MayAct == (core.Actor{}) {
		claims.MayAct.Subject = c.client.MayAct
	}
	if resource.PairwiseSalt != nil {
		hideNames(claims, resource.PairwiseSalt)
	}
	return claims
}

// hideNames gives a pairwise resource names of its own. A client that acts for
// itself is the subject, so its ID is hidden too.
func hideNames(claims *core.Claims, salt []byte) {
	pairwise := func(issuer, name string) string {
		mac := hmac.New(sha256.New, salt)
		if issuer != "" {
			mac.Write([]byte(issuer + "\x00"))
		}
		mac.Write([]byte(name))
		return b64.Encode(mac.Sum(nil)[:12])
	}
	subject := pairwise(claims.SubjectIssuer, claims.Subject)
	if claims.Subject == claims.ClientID {
		claims.ClientID = subject
	}
	var actors []core.Actor
	for _, actor := range claims.Actors {
		actors = append(actors, core.Actor{Subject: pairwise(actor.Issuer, actor.Subject)})
	}
	claims.Subject, claims.Provenance = subject, core.Provenance{Actors: actors}
}
