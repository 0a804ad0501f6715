// Package reference issues access tokens that are only a random string. Their
// claims stay in the issuer's store, where other servers reach them by introspection.
package reference

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// prefix is neither base64url nor part of a JWT. With it a token has 31 bytes,
// and fits the PSK identity of the smallest DTLS stacks.
const (
	prefix      = "ea~"
	randomBytes = 21
)

// Codec is the core.Codec of reference tokens. Each costs one synced write.
type Codec struct {
	// Issuer is the URL of the issuer whose store this is.
	Issuer string
	Store  core.ReferenceStore
}

// Format implements core.Codec.
func (Codec) Format() core.Format { return core.Reference }

// Recognizes implements core.Codec.
func (Codec) Recognizes(token []byte) bool { return bytes.HasPrefix(token, []byte(prefix)) }

// Seal implements core.Codec. The store gets the token's hash, and never the token.
func (c Codec) Seal(ctx context.Context, claims *core.Claims, _ core.Protection) ([]byte, error) {
	token := []byte(prefix + secret.Text(randomBytes))
	if err := c.Store.SaveReference(ctx, sha256.Sum256(token), claims); err != nil {
		return nil, err
	}
	return token, nil
}

// Open implements core.Codec.
func (c Codec) Open(ctx context.Context, token []byte, _ core.KeySource) (*core.Token, error) {
	claims, err := c.Store.Reference(ctx, sha256.Sum256(token))
	if errors.Is(err, core.ErrNotFound) {
		return nil, core.Refuse(core.InvalidToken, "the reference token is unknown here, or has expired").Because(core.Malformed)
	}
	if err != nil {
		return nil, err
	}
	return &core.Token{Format: core.Reference, Claims: *claims, ProtectedBy: c.Issuer, Confidential: true}, nil
}
