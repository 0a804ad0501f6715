// Package reference issues access tokens that are only a random string. Their claims stay in the issuer's store, and
// other resource servers get them by introspection.
//
// A program that builds its own issuer needs only [Codec]. A node has it built in.
package reference

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// The prefix tells a reference token from a JWT or a CWT, because base64url has no tilde. A token has 31 bytes, so it
// fits the PSK identity of the smallest DTLS stacks.
const (
	prefix      = "ea~"
	randomBytes = 21
)

// Codec is the core.Codec of reference tokens. Issuing a token costs one synced write.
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
		refusal := core.Refuse(core.InvalidToken, "the reference token is unknown here, or has expired")
		return nil, refusal.Because(core.Malformed)
	}
	if err != nil {
		return nil, err
	}
	return &core.Token{Format: core.Reference, Claims: *claims, ProtectedBy: c.Issuer, Confidential: true}, nil
}
