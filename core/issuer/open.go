package issuer

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// open reads one of the issuer's own tokens, with the keys that it shares with these audiences.
func (i *Issuer) open(ctx context.Context, token []byte, audiences []string) (*core.Token, error) {
	return i.openWith(ctx, token, audiences, func(*core.Key) bool { return true })
}

// openGenuine is open for a token that earns something. A resource server can
// make tokens under the keys that it shares, so one that rests on those alone must be remembered.
func (i *Issuer) openGenuine(ctx context.Context, token []byte, audiences []string) (*core.Token, error) {
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return nil, err
	}
	remembered, _ := i.issued.token(opened.Claims.ID)
	if slices.Contains(remembered.Hashes, sha256.Sum256(token)) || slices.Contains(remembered.Hashes, sha256.Sum256([]byte(b64.Encode(token)))) {
		return opened, nil
	}
	// A JWT is signed or MACed within its encryption, and a CWT need not be.
	if _, err := i.openWith(ctx, token, audiences, func(key *core.Key) bool { return opened.Format == core.JWT && key.Algorithm().IsCipher() }); err != nil {
		return nil, cmp.Or(unlessInvalid(err), error(core.Refuse(core.InvalidToken, "the token is not signed, and the issuer does not remember it; get a new one")))
	}
	return opened, nil
}

func (i *Issuer) openWith(ctx context.Context, token []byte, audiences []string, takesShared func(*core.Key) bool) (*core.Token, error) {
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
		for _, key := range resource.SharedKeys.Valid(i.config.Now()) {
			if takesShared(key) {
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
