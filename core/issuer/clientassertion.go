package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// checkClientAssertion follows RFC 7521 §4.2.
func (i *Issuer) checkClientAssertion(ctx context.Context, credential core.AssertionCredential) (*caller, error) {
	const code = core.InvalidClient
	unverified, err := i.readAssertion(credential.Format, credential.Assertion, code)
	if err != nil {
		return nil, err
	}
	client, err := i.claimedClient(ctx, cmp.Or(credential.ClientID, unverified.Subject))
	if err != nil {
		return nil, err
	}
	trusted, assertion, err := i.openClientAssertion(ctx, client, credential.Format, unverified)
	if errors.Is(err, core.ErrOtherKey) {
		return nil, errUnknownClient()
	}
	if err != nil {
		return nil, err
	}
	if err := i.checkClientClaims(client, credential.Format, assertion); err != nil {
		return nil, err
	}
	// Any endpoint at which clients authenticate names this server (RFC 9126 §2).
	aliases := []string{
		i.endpoint("/par"), i.endpoint("/device_authorization"), i.endpoint("/introspect"), i.endpoint("/revoke"),
	}
	if trusted == nil {
		assertion.Issuer = "client " + client.ID // so that no client can consume another issuer's IDs
	} else {
		aliases = append(aliases, trusted.Aliases...)
	}
	if err := i.checkAssertion(ctx, assertion, aliases, code); err != nil {
		return nil, err
	}
	from := &caller{client: client}
	// If the issuer is also trusted for other purposes, its Allowed applies to those and not to clients.
	if trusted != nil && trusted.Only == core.ForClients {
		limited := *client
		limited.Allowed = core.Intersect(client.Allowed, trusted.Allowed)
		from.client = &limited
	}
	if trusted != nil && isReusable(trusted, credential.Format) {
		return from, nil
	}
	return from, i.requireSingleUse(&from.assertions, assertion, code)
}

func (i *Issuer) checkClientClaims(client *core.Client, format core.AssertionFormat, assertion *core.Assertion) error {
	const code = core.InvalidClient
	isSelfIssuedJWT := client.AssertedBy == "" && format == core.JWTAssertion
	switch {
	case assertion.Subject != client.ID:
		return core.Refuse(code, "the assertion's subject must be the client's ID")
	case isSelfIssuedJWT && assertion.Issuer != client.ID:
		return core.Refuse(code, "the assertion's iss must be the client's ID")
	case !hasType(assertion, "client-authentication+jwt"):
		return core.Refuse(code, "a JWT of typ %.40q authenticates no client", assertion.Type)
	case assertion.Confirmation != core.Confirmation{}:
		return core.Refuse(code, "an assertion that is bound to a key authenticates no client")
	case i.config.StrictAudience && !slices.Equal(slices.Concat(assertion.Audiences...), []string{i.config.URL}):
		return core.Refuse(code, "the assertion's only audience must be %s", i.config.URL)
	}
	return nil
}

// openClientAssertion verifies the signature. The issuer that it returns is nil if the client has
// signed the assertion itself. If no key of the client's has signed it, the error is core.ErrOtherKey.
func (i *Issuer) openClientAssertion(
	ctx context.Context, client *core.Client, format core.AssertionFormat, unverified *core.SealedAssertion,
) (*core.TrustedIssuer, *core.Assertion, error) {
	const code = core.InvalidClient
	method := core.PrivateKeyJWT
	if format == core.SAMLAssertion {
		method = core.SAMLAuth
	}
	takesKeys := client.Auth == "" || client.Auth == method
	if client.AssertedBy != "" {
		switch {
		case takesKeys && unverified.Issuer == client.AssertedBy:
			return i.openTrusted(ctx, unverified, core.ForClients, code, code)
		case takesKeys && toggleFinalSlash(unverified.Issuer) == client.AssertedBy:
			return nil, nil, errFinalSlash(code, unverified.Issuer)
		}
		return nil, nil, core.ErrOtherKey
	}
	var keys []*core.Key
	var keySetURL string
	if takesKeys {
		keys = client.Keys()
		keySetURL = client.KeySetURL
	}
	if client.Auth == "" || client.Auth == core.SecretJWT {
		keys = append(keys, i.secretKeysOf(client)...)
	}
	assertion, err := i.openAssertion(ctx, unverified, keys, keySetURL, code)
	return nil, assertion, err
}
