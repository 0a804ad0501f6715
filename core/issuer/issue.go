package issuer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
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

// An authorization is what a grant earns: the most that the token may say.
type authorization struct {
	subject    string
	provenance core.Provenance
	allowed    []core.Allowance
	// usualAudience is for a request that names none.
	usualAudience string
	// lifetime, notAfter and format are zero if the grant does not limit them.
	lifetime time.Duration
	notAfter time.Time
	format   core.Format
	// registered makes the token a Registered JWT.
	registered bool
	// sources are the tokens that it is exchanged from; see sources.go.
	sources []string
	// pairwiseSource is set if one of those was for a pairwise resource.
	pairwiseSource *core.Resource
	// commit, if set, consumes the grant. It is the last step, so that a refusal consumes nothing.
	commit func(ctx context.Context, token core.Revocation, bound *binding) error
}

// Issue implements core.TokenIssuer. It authenticates the client, lets the grant's handler decide
// what the request earns, and makes a token within that.
func (i *Issuer) Issue(ctx context.Context, request *core.TokenRequest) (*core.TokenResponse, error) {
	credential := request.Credential
	if credential == nil && request.Grant == core.RegisteredJWT {
		credential = i.clientOfRegistered(request.Assertion)
	}
	from, err := i.identifyWithProof(ctx, credential, request.Proof, request.Target)
	if err != nil {
		return nil, err
	}
	response, err := i.issueTo(ctx, from, request)
	if err != nil {
		return nil, core.AsError(err).For(from.client.ID)
	}
	return response, nil
}

// issueTo answers the request of an authenticated client.
func (i *Issuer) issueTo(ctx context.Context, from *caller, request *core.TokenRequest) (*core.TokenResponse, error) {
	if len(request.ClientNonce) > maxClientNonceBytes {
		return nil, core.Refuse(core.InvalidRequest, "cnonce has more than %d bytes", maxClientNonceBytes)
	}
	if err := i.checkGrantType(from.client, request.Grant); err != nil {
		return nil, err
	}
	handle := cmp.Or(request.Code, request.RefreshToken, request.DeviceCode, request.Assertion)
	if handle != "" {
		unlock := i.grantLocks.lock(cmp.Or(grantIDOf(handle), handle))
		defer unlock()
	}
	var response *core.TokenResponse
	err := retryConflicts(func() (err error) {
		c := &call{TokenRequest: *request, caller: *from, now: i.config.Now()}
		response, err = i.issue(ctx, c)
		from.assertions = c.assertions // an attempt that meets a conflict has consumed them
		return err
	})
	return response, err
}

// retryConflicts repeats an attempt that lost a compare-and-swap, so that it sees what the winner stored.
func retryConflicts(attempt func() error) error {
	const maxAttempts = 5
	for range maxAttempts {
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
	// A small resource server knows the gateway by sub alone, and an outside issuer can assert any subject.
	if granted.subject == core.GatewayID {
		return nil, core.Refuse(core.InvalidGrant, "the subject %q is reserved for this node", core.GatewayID)
	}
	c.withholdProxyCertificate()
	return i.issueWithin(ctx, c, granted)
}

// Mint issues a token for the operator, without authenticating the client. A zero format or
// lifetime selects the default.
func (i *Issuer) Mint(
	ctx context.Context, client *core.Client, request core.TokenRequest, format core.Format, lifetime time.Duration,
) (*core.TokenResponse, error) {
	offline := *client
	offline.RequireDPoP = false
	request.Grant = "mint"
	c := &call{TokenRequest: request, caller: caller{client: &offline}, now: i.config.Now()}
	granted := authorization{subject: client.ID, allowed: client.Allowed, format: format, lifetime: lifetime}
	return i.issueWithin(ctx, c, granted)
}

// issueWithin makes a token that stays within granted. It consumes nothing until the token is ready.
func (i *Issuer) issueWithin(ctx context.Context, c *call, granted authorization) (*core.TokenResponse, error) {
	request := &c.TokenRequest
	resource, scope, err := i.chooseTarget(ctx, &granted, request)
	if err != nil {
		return nil, err
	}
	claims := i.newClaims(c, &granted, resource, scope)
	claims.ID, err = i.newTokenID(c.client, resource)
	if err != nil {
		return nil, err
	}
	response := &core.TokenResponse{Lifetime: claims.Expires.Sub(claims.IssuedAt), Scope: scope}
	response.Format, response.Profile, err = chooseEncoding(c.client, resource, request, granted.format)
	if err != nil {
		return nil, err
	}
	claims.Audience = audienceClaim(resource, request, response.Format)
	bound := &binding{
		Issuer:   i,
		client:   c.client,
		proven:   c.proven,
		claims:   claims,
		resource: resource,
		request:  request,
		response: response,
	}
	claims.Confirmation, err = bound.confirm(ctx)
	if err != nil {
		return nil, c.explainWithheldCertificate(bound, err)
	}
	if resource.Clockless {
		if err := i.countDown(claims, response.Format); err != nil {
			return nil, err
		}
	}
	claims.Sources, err = hideSources(&granted, resource)
	if err != nil {
		return nil, err
	}
	response.Token, err = i.encodeToken(ctx, bound)
	if err != nil {
		return nil, err
	}
	token := revocationOfIssued(request, response, claims)
	if resource.NoCWTTag && response.Format == core.CWT {
		// Its holder can add the tag, and a server may add it before it hashes a token.
		token.Hashes = appendHashes(token.Hashes, i.config.Hashes, response.Token)
	}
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
		Kind:      core.Issued,
		Action:    string(c.Grant),
		Transport: c.Transport,
		Remote:    c.Remote,
		ClientID:  c.client.ID,
		Subject:   granted.subject,
		Audience:  resource.Audience,
		TokenID:   claims.ID,
		Scope:     scope,
		Format:    response.Format,
	})
	return response, nil
}
