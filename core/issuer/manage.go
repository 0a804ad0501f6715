package issuer

import (
	"context"
	"errors"
	"slices"
	"time"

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
	if grant, err := i.grantOfRefreshToken(ctx, token); grant != nil || err != nil {
		if err == nil && !isClientOf(client, grant.Terms) {
			err = errOtherClient()
		}
		if err != nil {
			return err
		}
		return i.endGrant(ctx, grant.ID) // with its access tokens (RFC 7009 §2.1)
	}
	opened, err := i.open(ctx, token, client.Audiences())
	if err != nil {
		return unlessInvalid(err) // RFC 7009 §2.2
	}
	// By the family, since a pairwise token does not name its client.
	if !slices.Contains(familiesOf(client), opened.Claims.Family()) {
		return errOtherClient()
	}
	return i.revoke(ctx, i.config.Now(), i.revocation(&opened.Claims, token))
}

// errOtherClient follows RFC 7009 §2.1.
func errOtherClient() error {
	return core.Refuse(core.UnauthorizedClient, "the token was issued to another client")
}

// RevokeAny is Revoke for the operator: it takes any client's token for one of
// audiences, and refuses what it cannot open.
func (i *Issuer) RevokeAny(ctx context.Context, token []byte, audiences []string) (*core.Claims, error) {
	if grant, err := i.grantOfRefreshToken(ctx, token); err != nil {
		return nil, err
	} else if grant != nil {
		claims := &core.Claims{ID: grant.ID, ClientID: grant.Terms.ClientID, Audience: []string{grant.Audience}, Expires: grant.Deadline}
		return claims, i.endGrant(ctx, grant.ID)
	}
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return nil, err
	}
	revocation := i.revocation(&opened.Claims, token)
	revocation.ByOperator = true
	return &opened.Claims, i.revoke(ctx, i.config.Now(), revocation)
}

// ListTokensOf puts the tokens of a removed client on the revocation list, as far as the issuer remembers them.
func (i *Issuer) ListTokensOf(ctx context.Context, removed *core.Client) error {
	return i.ListFamilies(ctx, familiesOf(removed))
}

// ListFamilies is ListTokensOf for a client that another issuer on the same store has removed.
func (i *Issuer) ListFamilies(ctx context.Context, families []string) error {
	tokens := i.issued.validTokensOf(families, i.config.Now())
	for index := range tokens {
		tokens[index].ByOperator = true
	}
	return i.revoke(ctx, i.config.Now(), tokens...)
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

func (i *Issuer) revoke(ctx context.Context, now time.Time, tokens ...core.Revocation) error {
	if err := i.config.Revocations.Revoke(ctx, now, tokens...); err != nil {
		return err
	}
	for _, token := range tokens {
		i.config.Observe.Tell(core.Event{Kind: core.Revoked, TokenID: token.ID, Audience: token.Audience})
	}
	return nil
}

// SharedKeys returns those of a resource server that fetches them, the next ones included.
func (i *Issuer) SharedKeys(ctx context.Context, credential core.Credential) ([]*core.Key, error) {
	account, err := i.authenticate(ctx, credential)
	if err != nil {
		return nil, err
	}
	resource, err := i.config.Resources.Resource(ctx, account.ID)
	if !account.IsResource || err == nil && !resource.FetchesKeys {
		return nil, core.Refuse(core.UnauthorizedClient, "this is not a resource server that fetches its keys")
	}
	if err != nil {
		return nil, err
	}
	return resource.SharedKeys.Valid(i.config.Now()), nil
}
