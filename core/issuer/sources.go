package issuer

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
)

// A token from an exchange names its sources: the IDs of this server's tokens that were handed in
// as subject or actor, and their sources in turn. It counts as revoked as soon as one of them does.
// So revocation reaches it though the exchange stored nothing, also after a restart, at another
// node, or if the revocation and the exchange happen at the same moment.
//
// For example, app gets T1 for a user, front exchanges T1 for T2, and back exchanges T2 for T3,
// whose sources are T1 and T2. Removing app revokes the family of T1, which ends all three.
// Revoking T2 ends T2 and T3, and leaves T1.

// maxSources bounds a chain of exchanges, each of which makes the token longer.
const maxSources = 100

// sourcesFrom returns the sources of a token that is exchanged from one with these claims. The
// first token of the chain comes first.
func sourcesFrom(claims *core.Claims) []string {
	sources := append(slices.Clone(claims.Sources), claims.ID)
	if claims.FamilyID != "" { // the ID of a token with exi does not start with its family
		sources = append(sources, claims.FamilyID)
	}
	return sources
}

// joinSources appends the sources that are not there yet. It copies them, since the issuer
// remembers them and they point into whole tokens.
func joinSources(lists ...[]string) ([]string, error) {
	var joined []string
	for _, source := range slices.Concat(lists...) {
		if !slices.Contains(joined, source) {
			joined = append(joined, strings.Clone(source))
		}
	}
	if len(joined) > maxSources {
		const format = "the new token would derive from more than %d others; start again from a fresh token"
		return nil, core.Refuse(core.InvalidRequest, format, maxSources)
	}
	return joined, nil
}

// hideSources encrypts the sources for a pairwise resource, which could otherwise compare them
// with the token IDs that other servers have seen.
func hideSources(sources []string, resource *core.Resource) ([]string, error) {
	if len(sources) == 0 || resource.PairwiseSalt == nil {
		return sources, nil
	}
	aead, err := sourcesCipher(resource)
	if err != nil {
		return nil, err
	}
	encrypted := aead.Seal(nil, nil, []byte(strings.Join(sources, " ")), nil) //nolint:gosec // it draws its own nonce
	return []string{b64.Encode(encrypted)}, nil
}

// revealSources undoes hideSources.
func (i *Issuer) revealSources(ctx context.Context, claims *core.Claims) ([]string, error) {
	if len(claims.Sources) == 0 || len(claims.Audience) == 0 {
		return claims.Sources, nil
	}
	resource, err := i.audienceOf(ctx, claims)
	if err != nil {
		return nil, err
	}
	if resource.PairwiseSalt == nil {
		return claims.Sources, nil
	}
	aead, err := sourcesCipher(resource)
	if err != nil {
		return nil, err
	}
	encrypted, _ := b64.Decode(claims.Sources[0]) // what does not decode does not decrypt
	plain, err := aead.Open(nil, nil, encrypted, nil)
	if err != nil {
		return nil, core.Refuse(core.InvalidToken, "the token was not issued for this resource")
	}
	return strings.Fields(string(plain)), nil
}

func sourcesCipher(resource *core.Resource) (cipher.AEAD, error) {
	const keyBytes = 32
	key, err := hkdf.Key(sha256.New, resource.PairwiseSalt, nil, "edgeauth token sources", keyBytes)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

// audienceOf returns the resource server that one of this server's tokens is for.
func (i *Issuer) audienceOf(ctx context.Context, claims *core.Claims) (*core.Resource, error) {
	resource, err := i.config.Resources.Resource(ctx, claims.Audience[0])
	if errors.Is(err, core.ErrNotFound) {
		return nil, core.Refuse(core.InvalidToken, "the token's audience has been removed")
	}
	return resource, err
}

// Revoked implements core.RevocationSource for this issuer's tokens. Unlike its store, it can
// also judge those of a pairwise resource.
func (i *Issuer) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	sources, err := i.revealSources(ctx, &token.Claims)
	if err != nil {
		return false, err
	}
	revealed := &core.Token{Format: token.Format, Claims: token.Claims, ProtectedBy: token.ProtectedBy, Raw: token.Raw}
	revealed.Claims.Sources = sources
	return i.config.Revocations.Revoked(ctx, revealed)
}
