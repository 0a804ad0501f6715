package issuer

import (
	"context"
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// This file has what only a resource server may ask the issuer.

// Introspect implements core.TokenManager. The result can hold a symmetric key, so only the token's
// own resource server gets it.
func (i *Issuer) Introspect(ctx context.Context, credential core.Credential, token []byte) (*core.Claims, error) {
	from, err := i.identify(ctx, credential)
	if err != nil {
		return nil, err
	}
	account := from.client
	if !account.IsResource {
		return nil, core.Refuse(core.AccessDenied, "only a resource server may introspect").For(account.ID)
	}
	if err := i.consume(ctx, &from.assertions); err != nil {
		return nil, err
	}
	opened, err := i.open(ctx, token, []string{account.ID})
	if err != nil {
		return nil, ignoreInvalidToken(err)
	}
	claims := &opened.Claims
	now := i.config.Now()
	isForCaller := slices.Index(claims.Audience, account.ID) == 0
	isCurrent := now.Before(claims.Expires) && !now.Before(claims.NotBefore)
	if !isForCaller || !isCurrent {
		return nil, nil
	}
	revoked, err := i.Revoked(ctx, opened)
	if err != nil {
		return nil, ignoreInvalidToken(err)
	}
	if revoked {
		return nil, nil
	}
	claims.Issuer = i.config.URL
	claims.Sources = nil // they mean nothing to a resource server
	if err := i.resolveKey(ctx, claims); err != nil {
		return nil, err
	}
	return claims, nil
}

// ignoreInvalidToken drops the refusal of a token, which introspection reports as not active.
func ignoreInvalidToken(err error) error {
	if isInvalidToken(err) {
		return nil
	}
	return err
}

// resolveKey replaces a cid or a kid, which only the issuer can look up, with the client's key or the
// URL of its JWK Set. It leaves one that it cannot resolve as it is.
func (i *Issuer) resolveKey(ctx context.Context, claims *core.Claims) error {
	named := claims.Confirmation
	byClientID := named.ClientID != ""
	byKeyID := named.HasOnlyKeyID()
	if !byClientID && !byKeyID {
		return nil
	}
	client, err := i.config.Clients.Client(ctx, claims.ClientID)
	if errors.Is(err, core.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	if claims.Family() != client.TokenFamily(claims.Audience[0]) { // another client has the ID now
		return nil
	}
	key := client.Key
	hasNamedID := key != nil && (named.KeyID == key.ID() || named.KeyID == key.JWKThumbprint().String())
	switch {
	case key != nil && (byClientID || hasNamedID):
		claims.Confirmation = core.Confirmation{Key: key, KeyID: named.KeyID}
	case byClientID && client.KeySetURL != "":
		claims.Confirmation = core.Confirmation{KeySetURL: client.KeySetURL}
	}
	return nil
}

// SharedKeys returns a resource server's shared keys, including those that are not yet in use. The
// resource must have FetchesKeys set.
func (i *Issuer) SharedKeys(ctx context.Context, credential core.Credential) ([]*core.Key, error) {
	const hint = "this is not a resource server that fetches its keys"
	account, err := i.authenticate(ctx, credential)
	if err != nil {
		return nil, err
	}
	if !account.IsResource {
		return nil, core.Refuse(core.UnauthorizedClient, hint)
	}
	resource, err := i.config.Resources.Resource(ctx, account.ID)
	if err != nil {
		return nil, err
	}
	if !resource.FetchesKeys {
		return nil, core.Refuse(core.UnauthorizedClient, hint)
	}
	return resource.SharedKeys.Valid(i.config.Now()), nil
}
