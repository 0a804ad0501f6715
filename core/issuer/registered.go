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
func (i *Issuer) readRegisteredTerms(ctx context.Context, client *core.Client, request *core.AuthorizationRequest, terms *core.Terms) (err error) {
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
		return core.Refuse(core.UnsupportedResponseType, "this server MACs its tokens, and a Registered JWT must be signed")
	}
	if client.Confirmation == core.ByKeySet { // its tokens get cku
		_, _, err := i.findPublished(ctx, client, func(published core.PublishedKey) bool { return published.Key.Equal(terms.Key) })
		if errors.Is(err, core.ErrNotFound) {
			err = core.Refuse(core.InvalidRequest, "public_key is not in the client's JWK Set")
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
		Issuer: i.config.URL, Subject: client.ID, Audience: []string{i.config.URL}, ID: grant.ID, IssuedAt: now, Expires: grant.Deadline,
		Confirmation: core.Confirmation{Key: grant.Terms.Key},
	}, key)
}

// clientOfRegistered lets a public client go by the assertion's sub, since §4.1.1 has no client_id.
func (i *Issuer) clientOfRegistered(assertion string) core.Credential {
	if sealed, _ := i.readAssertion(core.JWTAssertion, assertion, core.InvalidGrant); sealed != nil {
		return core.SecretCredential{ClientID: sealed.Subject}
	}
	return nil
}

// registeredJWT follows §4.1.
func (i *Issuer) registeredJWT(ctx context.Context, c *call) (authorization, error) {
	const code = core.InvalidGrant
	if c.Assertion == "" || c.CodeSignature == nil {
		return authorization{}, core.Refuse(core.InvalidRequest, "the request needs assertion, and the signed code in request")
	}
	grant, _, err := i.clientsGrant(ctx, c, "code", c.Code, asCode)
	if err != nil {
		return authorization{}, err
	}
	sealed, err := i.readAssertion(core.JWTAssertion, c.Assertion, code)
	if err != nil {
		return authorization{}, err
	}
	assertion, err := i.openAssertion(ctx, sealed, i.config.Signers.TokenKeys(), "", code)
	// Its expiry is the code's, which redeemCode checks.
	if err != nil || assertion.ID != grant.ID || !assertion.Confirmation.Confirms(grant.Terms.Key) {
		return authorization{}, core.Refuse(code, "the assertion is not the one that came with this code")
	}
	key, signature := grant.Terms.Key, c.CodeSignature
	if signature.Algorithm != key.Algorithm() || !key.Verify(signature.Signed, signature.Value) {
		return authorization{}, core.Refuse(code, "the code must be signed with %s by the assertion's cjk", key.Algorithm())
	}
	if c.Confirmation != nil && !c.Confirmation.Confirms(key) {
		return authorization{}, core.Refuse(core.InvalidRequest, "the token is bound to the assertion's cjk, so the request can offer no other key")
	}
	c.Confirmation, c.Type = &core.Confirmation{Key: key}, cmp.Or(c.Type, core.TokenTypeRegistered)
	return i.redeemCode(ctx, c, grant)
}
