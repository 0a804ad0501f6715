package issuer

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// This file follows draft-sakimura-oauth-rjwtprof.

// readRegisteredTerms follows §3. PKCE is optional by default, since the code must be signed.
func (i *Issuer) readRegisteredTerms(
	ctx context.Context, client *core.Client, request *core.AuthorizationRequest, terms *core.Terms,
) (err error) {
	if err := i.checkGrantType(client, core.RegisteredJWT); err != nil {
		return err
	}
	terms.Key = cmp.Or(request.PublicKey, client.Key)
	switch {
	case request.Grant != "" && request.Grant != core.RegisteredJWT:
		return core.Refuse(core.InvalidRequest, "with code_jwtr, grant_type must be %s", core.RegisteredJWT)
	case terms.Key == nil || !terms.Key.Algorithm().IsSignature():
		return core.Refuse(core.InvalidRequest, "public_key must be a public signing key, as base64url of its JWK")
	case terms.DPoPKey != "":
		return core.Refuse(core.InvalidRequest, "code_jwtr binds the code to public_key, so dpop_jkt cannot")
	case i.config.Algorithm.IsMAC(): // §2
		const hint = "this server MACs its tokens, and a Registered JWT must be signed"
		return core.Refuse(core.UnsupportedResponseType, hint)
	}
	if client.Confirmation == core.ByKeySet { // its tokens get cku
		isOffered := func(published core.PublishedKey) bool { return published.Key.Equal(terms.Key) }
		_, _, err := i.findPublished(ctx, client, isOffered)
		if errors.Is(err, core.ErrNotFound) {
			return core.Refuse(core.InvalidRequest, "public_key is not in the client's JWK Set")
		}
		if err != nil {
			return recode(err, core.InvalidRequest)
		}
	}
	if request.Challenge != "" || i.config.AlwaysRequirePKCE {
		terms.Challenge, err = readChallenge(client, request)
	}
	return err
}

func (i *Issuer) registeredAssertion(client *core.Client, grant *core.Grant, now time.Time) (string, error) {
	key, err := i.config.Signers.SigningKey(i.config.Algorithm)
	if err != nil {
		return "", err
	}
	return i.config.SignRegistered(&core.Claims{
		Issuer:       i.config.URL,
		Subject:      client.ID,
		Audience:     []string{i.config.URL},
		ID:           grant.ID,
		IssuedAt:     now,
		Expires:      grant.Deadline,
		Confirmation: core.Confirmation{Key: grant.Terms.Key},
	}, key)
}

// clientOfRegistered identifies a public client by the assertion's sub, since §4.1.1 has no client_id.
func (i *Issuer) clientOfRegistered(assertion string) core.Credential {
	unverified, err := i.readAssertion(core.JWTAssertion, assertion, core.InvalidGrant)
	if err != nil {
		return nil
	}
	return core.SecretCredential{ClientID: unverified.Subject}
}

// registeredJWT follows §4.1.
func (i *Issuer) registeredJWT(ctx context.Context, c *call) (authorization, error) {
	const code = core.InvalidGrant
	if c.Assertion == "" || c.CodeSignature == nil {
		const hint = "the request needs assertion, and the signed code in request"
		return authorization{}, core.Refuse(core.InvalidRequest, hint)
	}
	grant, _, err := i.clientsGrant(ctx, c, "code", c.Code, asCode)
	if err != nil {
		return authorization{}, err
	}
	unverified, err := i.readAssertion(core.JWTAssertion, c.Assertion, code)
	if err != nil {
		return authorization{}, err
	}
	assertion, err := i.openAssertion(ctx, unverified, i.config.Signers.TokenKeys(), "", code)
	// Its expiry is the code's, which redeemCode checks.
	if err != nil || assertion.ID != grant.ID || !assertion.Confirmation.Confirms(grant.Terms.Key) {
		return authorization{}, core.Refuse(code, "the assertion is not the one that came with this code")
	}
	key := grant.Terms.Key
	signature := c.CodeSignature
	if signature.Algorithm != key.Algorithm() || !key.Verify(signature.Signed, signature.Value) {
		const hint = "the code must be signed with %s by the assertion's cjk"
		return authorization{}, core.Refuse(code, hint, key.Algorithm())
	}
	if c.Confirmation != nil && !c.Confirmation.Confirms(key) {
		const hint = "the token is bound to the assertion's cjk, so the request can offer no other key"
		return authorization{}, core.Refuse(core.InvalidRequest, hint)
	}
	c.Confirmation = &core.Confirmation{Key: key}
	c.Type = cmp.Or(c.Type, core.TokenTypeRegistered)
	return i.redeemCode(ctx, c, grant)
}
