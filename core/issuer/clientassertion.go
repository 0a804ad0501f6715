package issuer

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// checkClientAssertion follows RFC 7521 §4.2, and leaves spending the assertion to the caller.
func (i *Issuer) checkClientAssertion(ctx context.Context, credential core.AssertionCredential) (*core.Client, *core.Assertion, error) {
	const code = core.InvalidClient
	sealed, err := i.readAssertion(credential.Format, credential.Assertion, code)
	if err != nil {
		return nil, nil, err
	}
	client, err := i.claimedClient(ctx, cmp.Or(credential.ClientID, sealed.Subject))
	if err != nil {
		return nil, nil, err
	}
	assertion, aliases, err := i.openClientAssertion(ctx, client, credential.Format, sealed)
	switch {
	case errors.Is(err, core.ErrOtherKey):
		err = errUnknownClient()
	case err != nil:
	case assertion.Subject != client.ID:
		err = core.Refuse(code, "the assertion's subject must be the client's ID")
	case client.AssertedBy == "" && credential.Format == core.JWTAssertion && assertion.Issuer != client.ID:
		err = core.Refuse(code, "the assertion's iss must be the client's ID")
	case !hasType(assertion, "client-authentication+jwt"):
		err = core.Refuse(code, "a JWT of typ %.40q authenticates no client", assertion.Type)
	case assertion.Confirmation != core.Confirmation{}:
		err = core.Refuse(code, "an assertion that is bound to a key authenticates no client")
	default:
		if client.AssertedBy == "" {
			assertion.Issuer = "client " + client.ID // so that no client can spend another issuer's IDs
		}
		// RFC 9126 §2
		err = i.checkAssertion(ctx, assertion, append(aliases, i.endpoint("/par"), i.endpoint("/device_authorization"), i.endpoint("/introspect"), i.endpoint("/revoke")), code)
	}
	return client, assertion, err
}

func (i *Issuer) openClientAssertion(ctx context.Context, client *core.Client, format core.AssertionFormat, sealed *core.SealedAssertion) (_ *core.Assertion, aliases []string, err error) {
	method := core.PrivateKeyJWT
	if format == core.SAMLAssertion {
		method = core.SAMLAuth
	}
	takesKeys := client.Auth == "" || client.Auth == method
	var keys []*core.Key
	var keySetURL string
	switch {
	case client.AssertedBy != "" && (!takesKeys || sealed.Issuer != client.AssertedBy):
		return nil, nil, core.ErrOtherKey
	case client.AssertedBy != "":
		trusted, assertion, err := i.openTrusted(ctx, sealed, core.ForAssertions, core.InvalidClient, core.InvalidClient)
		if err != nil {
			return nil, nil, err
		}
		return assertion, slices.Clone(trusted.Aliases), nil
	case takesKeys:
		keys, keySetURL = client.Keys(), client.KeySetURL
	}
	if client.Auth == "" || client.Auth == core.SecretJWT {
		keys = append(keys, i.secretKeysOf(client)...)
	}
	assertion, err := i.openAssertion(ctx, sealed, keys, keySetURL, core.InvalidClient)
	return assertion, nil, err
}
