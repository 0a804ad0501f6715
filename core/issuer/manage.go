package issuer

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// Introspect implements core.TokenManager. A symmetric key is in the result,
// which only the token's own resource server gets.
func (i *Issuer) Introspect(ctx context.Context, credential core.Credential, token []byte) (*core.Claims, error) {
	account, err := i.authenticate(ctx, credential)
	if err != nil || !account.IsResource {
		return nil, err
	}
	opened, err := i.open(ctx, token, []string{account.ID})
	if err != nil {
		return nil, unlessInvalid(err)
	}
	claims, now := &opened.Claims, i.config.Now()
	if slices.Index(claims.Audience, account.ID) != 0 || !now.Before(claims.Expires) || now.Before(claims.NotBefore) {
		return nil, nil
	}
	if revoked, err := i.config.Revocations.Revoked(ctx, opened); revoked || err != nil {
		return nil, err
	}
	claims.Issuer = i.config.URL
	if err := i.spellOutKey(ctx, claims); err != nil {
		return nil, err
	}
	return claims, nil
}

// spellOutKey replaces a name that only the issuer can look up.
func (i *Issuer) spellOutKey(ctx context.Context, claims *core.Claims) error {
	named := claims.Confirmation
	if named.ClientID == "" && (named.KeyID == "" || named != core.Confirmation{KeyID: named.KeyID}) {
		return nil
	}
	client, err := i.config.Clients.Client(ctx, claims.ClientID)
	switch {
	case errors.Is(err, core.ErrNotFound):
	case err != nil:
		return err
	case claims.Family() != client.TokenFamily(claims.Audience[0]):
	case client.Key != nil && (named.ClientID != "" || named.KeyID == client.Key.ID() || named.KeyID == client.Key.JWKThumbprint().String()):
		claims.Confirmation = core.Confirmation{Key: client.Key, KeyID: named.KeyID}
	case named.ClientID != "" && client.KeySetURL != "":
		claims.Confirmation = core.Confirmation{KeySetURL: client.KeySetURL}
	}
	return nil
}

// Revoke implements core.TokenManager.
func (i *Issuer) Revoke(ctx context.Context, credential core.Credential, token []byte) error {
	client, err := i.authenticate(ctx, credential)
	if err != nil {
		return err
	}
	var audiences []string
	for _, allowance := range client.Allowed {
		audiences = append(audiences, allowance.Audience)
	}
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return unlessInvalid(err) // RFC 7009 §2.2
	}
	// By the family, since a pairwise token does not name its client.
	if !slices.ContainsFunc(audiences, func(audience string) bool { return client.TokenFamily(audience) == opened.Claims.Family() }) {
		return core.Refuse(core.UnauthorizedClient, "the token was issued to another client") // §2.1
	}
	return i.config.Revocations.Revoke(ctx, &opened.Claims, i.config.Now())
}

// RevokeAny is Revoke for the operator: it takes any client's token for one of
// audiences, and refuses what it cannot open.
func (i *Issuer) RevokeAny(ctx context.Context, token []byte, audiences []string) (*core.Claims, error) {
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return nil, err
	}
	return &opened.Claims, i.config.Revocations.Revoke(ctx, &opened.Claims, i.config.Now())
}

func unlessInvalid(err error) error {
	if core.AsError(err).Code == core.InvalidToken {
		return nil
	}
	return err
}

// open reads one of the issuer's own tokens, with the keys that it shares with these audiences.
func (i *Issuer) open(ctx context.Context, token []byte, audiences []string) (*core.Token, error) {
	index := slices.IndexFunc(i.config.Codecs, func(codec core.Codec) bool { return codec.Recognizes(token) })
	if index < 0 || len(token) > 2*i.config.MaxTokenBytes { // twice, to leave room for base64url
		return nil, core.Refuse(core.InvalidToken, "the token is in no format that this server issues")
	}
	keys := new(core.Keyring)
	keys.Trust(i.config.URL, i.config.Signers.TokenKeys()...)
	for _, audience := range audiences {
		resource, err := i.config.Resources.Resource(ctx, audience)
		if errors.Is(err, core.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, fmt.Errorf("looking up a resource: %w", err)
		}
		for _, key := range []*core.Key{resource.EncryptionKey, resource.MACKey} {
			if key != nil {
				keys.Trust(i.config.URL, key)
			}
		}
	}
	opened, err := i.config.Codecs[index].Open(ctx, token, keys)
	if err == nil && opened.Claims.ID == "" {
		return nil, core.Refuse(core.InvalidToken, "the token has no ID")
	}
	return opened, err
}
