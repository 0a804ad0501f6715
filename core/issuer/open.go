package issuer

import (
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

// openGenuine is open for a token that earns something. A resource server could forge a token under
// the keys that it shares with the issuer. So the token must either be one that the issuer remembers,
// or verify under one of the issuer's own keys.
func (i *Issuer) openGenuine(ctx context.Context, token []byte, audiences []string) (*core.Token, error) {
	opened, err := i.open(ctx, token, audiences)
	if err != nil {
		return nil, err
	}
	remembered, _ := i.issued.token(opened.Claims.ID)
	isRemembered := func(form []byte) bool { return slices.Contains(remembered.Hashes, sha256.Sum256(form)) }
	if isRemembered(token) || isRemembered([]byte(b64.Encode(token))) {
		return opened, nil
	}
	// A shared key may decrypt a JWT, which is always signed or MACed inside. A CWT need not be.
	onlyDecrypts := func(key *core.Key) bool { return opened.Format == core.JWT && key.Algorithm().IsCipher() }
	_, err = i.openWith(ctx, token, audiences, onlyDecrypts)
	if isInvalidToken(err) {
		const hint = "the token is not signed, and the issuer does not remember it; get a new one"
		return nil, core.Refuse(core.InvalidToken, hint)
	}
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func isInvalidToken(err error) bool { return err != nil && core.AsError(err).Code == core.InvalidToken }

// openWith is open with only those shared keys that takesShared accepts.
func (i *Issuer) openWith(
	ctx context.Context, token []byte, audiences []string, takesShared func(*core.Key) bool,
) (*core.Token, error) {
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
