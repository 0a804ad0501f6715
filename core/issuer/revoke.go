package issuer

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// Revoke implements core.TokenManager.
func (i *Issuer) Revoke(ctx context.Context, credential core.Credential, token []byte) error {
	from, err := i.identify(ctx, credential)
	if err != nil {
		return err
	}
	grant, err := i.grantOfRefreshToken(ctx, token)
	if err != nil {
		return err
	}
	if grant == nil {
		return i.revokeAccessToken(ctx, from, token)
	}
	if !isClientOf(from.client, grant.Terms) {
		return errOtherClient()
	}
	if err := i.consume(ctx, &from.assertions); err != nil {
		return err
	}
	return i.endGrant(ctx, grant.ID) // with its access tokens (RFC 7009 §2.1)
}

func (i *Issuer) revokeAccessToken(ctx context.Context, from *caller, token []byte) error {
	opened, err := i.open(ctx, token, from.client.Audiences())
	if isInvalidToken(err) { // which counts as success (RFC 7009 §2.2)
		return i.consume(ctx, &from.assertions)
	}
	if err != nil {
		return err
	}
	// The family shows whose token it is, since a pairwise token does not name its client.
	if !slices.Contains(familiesOf(from.client), opened.Claims.Family()) {
		return errOtherClient()
	}
	revocation, err := i.revocation(ctx, &opened.Claims, token)
	if err != nil {
		return err
	}
	if err := i.consume(ctx, &from.assertions); err != nil {
		return err
	}
	return i.revoke(ctx, i.config.Now(), revocation)
}

// errOtherClient follows RFC 7009 §2.1.
func errOtherClient() error {
	return core.Refuse(core.UnauthorizedClient, "the token was issued to another client")
}

// RevokeAny is Revoke for the operator: it takes any client's token for one of
// audiences, and refuses what it cannot open.
func (i *Issuer) RevokeAny(ctx context.Context, token []byte, audiences []string) (*core.Claims, error) {
	grant, err := i.grantOfRefreshToken(ctx, token)
	if err != nil {
		return nil, err
	}
	if grant != nil {
		claims := &core.Claims{
			ID:       grant.ID,
			ClientID: grant.Terms.ClientID,
			Audience: []string{grant.Audience},
			Expires:  grant.Deadline,
		}
		return claims, i.endGrant(ctx, grant.ID)
	}
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return nil, err
	}
	revocation, err := i.revocation(ctx, &opened.Claims, token)
	if err != nil {
		return nil, err
	}
	revocation.ByOperator = true
	return &opened.Claims, i.revoke(ctx, i.config.Now(), revocation)
}

// ListTokensOf puts the tokens of a removed client on the revocation list, as far as the issuer remembers them.
func (i *Issuer) ListTokensOf(ctx context.Context, removed *core.Client) error {
	return i.ListFamilies(ctx, familiesOf(removed))
}

// ListFamilies is ListTokensOf for a client that another issuer on the same store has removed.
// Given the ID of a revoked token, it lists the tokens that were exchanged from it.
func (i *Issuer) ListFamilies(ctx context.Context, families []string) error {
	now := i.config.Now()
	var own, exchanged []core.Revocation
	for _, token := range i.issued.tokensEndedBy(families, now) {
		if slices.Contains(families, token.Family) {
			token.ByOperator = true
			own = append(own, token)
		} else if !slices.Contains(families, token.ID) {
			exchanged = append(exchanged, token)
		}
	}
	if err := i.storeRevocations(ctx, now, own); err != nil {
		return err
	}
	// These count against their client's quota, since it can make any number of them. Beyond the
	// quota they are missing from the list, and still revoked by their sources.
	err := i.storeRevocations(ctx, now, exchanged)
	if err != nil && core.AsError(err).Reason == core.QuotaFull {
		return nil
	}
	return err
}

// revocation returns the record that revokes a token. The resource says whether a CWT was issued with tag 61. The token
// itself does not, since whoever hands it in can add or remove the tag.
func (i *Issuer) revocation(ctx context.Context, claims *core.Claims, token []byte) (core.Revocation, error) {
	revocation, remembered := i.issued.token(claims.ID)
	if remembered {
		return revocation, nil
	}
	resource, err := i.config.Resources.Resource(ctx, claims.Audience[0])
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return core.Revocation{}, err
	}
	var hashes []core.TokenHash
	if err == nil && resource.NoCWTTag {
		hashes = appendHashes(hashes, i.config.UntaggedHashes, token)
	}
	return revocationOf(claims, appendHashes(hashes, i.config.Hashes, token)...), nil
}

// appendHashes appends the hashes that of gives for token. of may be nil.
func appendHashes(hashes []core.TokenHash, of func([]byte) [][sha256.Size]byte, token []byte) []core.TokenHash {
	if of == nil {
		return hashes
	}
	for _, hash := range of(token) {
		hashes = append(hashes, hash)
	}
	return hashes
}

// revoke revokes tokens, and puts those that were exchanged from them on the revocation list too.
func (i *Issuer) revoke(ctx context.Context, now time.Time, tokens ...core.Revocation) error {
	if len(tokens) == 0 {
		return nil
	}
	if err := i.storeRevocations(ctx, now, tokens); err != nil {
		return err
	}
	ids := make([]string, len(tokens))
	for index, token := range tokens {
		ids[index] = token.ID
	}
	return i.ListFamilies(ctx, ids)
}

func (i *Issuer) storeRevocations(ctx context.Context, now time.Time, tokens []core.Revocation) error {
	if err := i.config.Revocations.Revoke(ctx, now, tokens...); err != nil {
		return err
	}
	for _, token := range tokens {
		i.issued.markListed(token.ID)
		i.config.Observe.Tell(core.Event{Kind: core.Revoked, TokenID: token.ID, Audience: token.Audience})
	}
	return nil
}
