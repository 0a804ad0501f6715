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
	"github.com/edgeauth/edgeauth/internal/wire/b64"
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

// A pairwise resource must not be able to link its tokens to those that other servers see. So if it
// is the audience of a token, or of one of its sources, the sources are encrypted under that
// resource's secret. They then form one item: this mark, the ciphertext, the mark and the audience.
const hiddenMark = "~"

// hideSources returns the sources as they go into a token for resource.
func hideSources(granted *authorization, resource *core.Resource) ([]string, error) {
	pairwise := granted.pairwiseSource
	if resource.PairwiseSalt != nil {
		pairwise = resource
	}
	if len(granted.sources) == 0 || pairwise == nil {
		return granted.sources, nil
	}
	aead, err := sourcesCipher(pairwise)
	if err != nil {
		return nil, err
	}
	plain := []byte(strings.Join(granted.sources, " "))
	encrypted := aead.Seal(nil, nil, plain, nil) //nolint:gosec // it draws its own nonce
	return []string{hiddenMark + b64.Encode(encrypted) + hiddenMark + pairwise.Audience}, nil
}

func hasHiddenSources(claims *core.Claims) bool {
	return len(claims.Sources) == 1 && strings.HasPrefix(claims.Sources[0], hiddenMark)
}

// revealSources undoes hideSources. It also returns the resource that they were hidden for, if any.
func (i *Issuer) revealSources(ctx context.Context, claims *core.Claims) ([]string, *core.Resource, error) {
	if !hasHiddenSources(claims) {
		return claims.Sources, nil, nil
	}
	text, audience, _ := strings.Cut(strings.TrimPrefix(claims.Sources[0], hiddenMark), hiddenMark)
	pairwise, err := i.config.Resources.Resource(ctx, audience)
	if errors.Is(err, core.ErrNotFound) {
		return nil, nil, errSourceRemoved()
	}
	if err != nil {
		return nil, nil, err
	}
	aead, err := sourcesCipher(pairwise)
	if err != nil {
		return nil, nil, err
	}
	encrypted, _ := b64.Decode(text) // what does not decode does not decrypt
	plain, err := aead.Open(nil, nil, encrypted, nil)
	if err != nil { // another resource has its name now
		return nil, nil, errSourceRemoved()
	}
	return strings.Fields(string(plain)), pairwise, nil
}

func errSourceRemoved() error {
	const hint = "the token has been revoked: it derives from one for a resource that was removed"
	return core.Refuse(core.InvalidToken, hint)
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

// Revoked implements core.RevocationSource for this issuer's tokens. Unlike its store, it can
// also judge those whose sources are hidden from a pairwise resource.
func (i *Issuer) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	if !hasHiddenSources(&token.Claims) {
		return i.config.Revocations.Revoked(ctx, token)
	}
	sources, _, err := i.revealSources(ctx, &token.Claims)
	if err != nil {
		return false, err
	}
	revealed := &core.Token{Format: token.Format, Claims: token.Claims, ProtectedBy: token.ProtectedBy, Raw: token.Raw}
	revealed.Claims.Sources = sources
	return i.config.Revocations.Revoked(ctx, revealed)
}
