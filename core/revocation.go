package core

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// familyBytes is a multiple of three, so that a family is a prefix of an ID as bytes and as text.
const familyBytes = 6

// familyChars is the length of a family as base64url.
const familyChars = familyBytes / 3 * 4

// TokenFamily returns the prefix of the IDs of all the client's tokens for one audience. Revoking the
// family revokes them all, though the issuer has stored none. Families cannot be linked: neither
// those of two audiences, nor those of two clients that had the same ID one after the other.
func (c *Client) TokenFamily(audience string) string {
	mac := hmac.New(sha256.New, c.Seed)
	mac.Write([]byte(audience))
	return b64.Encode(mac.Sum(nil)[:familyBytes])
}

// Family returns the start of the token's ID; see [Client.TokenFamily].
func (c *Claims) Family() string { return cmp.Or(c.FamilyID, familyOf(c.ID)) }

func familyOf(id string) string { return id[:min(len(id), familyChars)] }

// RevokedBy reports whether isRevoked is true for the token's ID, for its family, or for the
// ID or the family of one of its Sources.
func (c *Claims) RevokedBy(isRevoked func(name string) bool) bool {
	if isRevoked(c.ID) || isRevoked(c.Family()) {
		return true
	}
	return slices.ContainsFunc(c.Sources, func(source string) bool {
		return isRevoked(source) || isRevoked(familyOf(source))
	})
}

// Epoch returns how often the issuer's clock had been set back when it issued the token. That is the
// byte after the family in the ID.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func (c *Claims) Epoch() byte {
	// Four characters of base64url decode to three bytes.
	var text [4]byte
	var room [3]byte
	if len(c.ID) < familyChars+len(text) {
		return 0
	}
	copy(text[:], c.ID[familyChars:])
	decoded, err := b64.Append(room[:0], text[:])
	if err != nil {
		return 0
	}
	return decoded[0]
}

// A RevocationSource says whether a token is revoked, and is asked on every request. If the context
// is done, it answers from what it knows without waiting. It must be safe for concurrent use.
type RevocationSource interface {
	Revoked(ctx context.Context, token *Token) (bool, error)
}

// A Revocation is what is kept of a revoked token.
type Revocation struct {
	ID, Family, Audience string
	Expires              time.Time
	Hashes               []TokenHash
	// ByOperator exempts it from the quota of the token's client.
	ByOperator bool
	// Exchanged is set for a token that came from a token exchange.
	Exchanged bool
	// Batch is the same for the tokens of one Revoke call. The store sets it.
	Batch uint64
}

// A RevocationStore keeps the revocations of one issuer. Its Revoked should use [Claims.RevokedBy].
type RevocationStore interface {
	RevocationSource
	// Revoke is durable when it returns. It may delete the records that have expired by now.
	Revoke(ctx context.Context, now time.Time, tokens ...Revocation) error
	// RevocationList returns the same pointer for as long as nothing has changed.
	RevocationList(ctx context.Context) (*RevocationList, error)
}

// A ReferenceStore keeps the claims of reference tokens, under the tokens'
// hashes. It must be safe for concurrent use.
type ReferenceStore interface {
	// SaveReference is durable when it returns.
	SaveReference(ctx context.Context, hash [sha256.Size]byte, claims *Claims) error
	// Reference returns ErrNotFound for an unknown hash.
	Reference(ctx context.Context, hash [sha256.Size]byte) (*Claims, error)
}

// A TokenManager answers questions about issued tokens. A refusal is an *Error.
type TokenManager interface {
	// Introspect returns nil unless the token is active and is meant for the
	// resource server that asks (RFC 7662).
	Introspect(ctx context.Context, credential Credential, token []byte) (*Claims, error)
	// Revoke lets a client revoke its own token (RFC 7009).
	Revoke(ctx context.Context, credential Credential, token []byte) error
	// RevokedTokens lists those of a client, or those for a resource server (RFC 9770).
	RevokedTokens(ctx context.Context, credential Credential, query TRLQuery) (*TRLAnswer, error)
}
