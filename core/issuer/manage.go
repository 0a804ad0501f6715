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
	if err != nil {
		return nil, err
	}
	if !account.IsResource {
		return nil, core.Refuse(core.AccessDenied, "only a resource server may introspect")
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
	if !slices.Contains(familiesOf(client), opened.Claims.Family()) {
		return core.Refuse(core.UnauthorizedClient, "the token was issued to another client") // §2.1
	}
	return i.config.Revocations.Revoke(ctx, i.config.Now(), i.revocation(&opened.Claims, token))
}

// RevokeAny is Revoke for the operator: it takes any client's token for one of
// audiences, and refuses what it cannot open.
func (i *Issuer) RevokeAny(ctx context.Context, token []byte, audiences []string) (*core.Claims, error) {
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return nil, err
	}
	revocation := i.revocation(&opened.Claims, token)
	revocation.ByOperator = true
	return &opened.Claims, i.config.Revocations.Revoke(ctx, i.config.Now(), revocation)
}

// ListTokensOf puts the tokens of a removed client on the revocation list, as far as the issuer remembers them.
func (i *Issuer) ListTokensOf(ctx context.Context, removed *core.Client) error {
	tokens := i.issued.validTokensOf(familiesOf(removed), i.config.Now())
	for index := range tokens {
		tokens[index].ByOperator = true
	}
	return i.config.Revocations.Revoke(ctx, i.config.Now(), tokens...)
}

func (i *Issuer) revocation(claims *core.Claims, token []byte) core.Revocation {
	revocation, remembered := i.issued.token(claims.ID)
	if remembered {
		return revocation
	}
	if revocation = revocationOf(claims); i.config.Hashes != nil {
		for _, hash := range i.config.Hashes(token) {
			revocation.Hashes = append(revocation.Hashes, hash)
		}
	}
	return revocation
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
	if err != nil {
		return nil, err
	}
	claims := &opened.Claims
	if claims.ID == "" || len(claims.Audience) == 0 {
		return nil, core.Refuse(core.InvalidToken, "the token has no ID or no audience")
	}
	if claims.Lifetime > 0 {
		claims.Expires = claims.IssuedAt.Add(claims.Lifetime)
	}
	return opened, nil
}
