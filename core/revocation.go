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

// TokenFamily returns what the IDs of c's tokens for one audience begin with.
// So they can all be revoked, though the issuer has stored none. The families of
// two audiences, or of two clients that had one ID in turn, have nothing in common.
func (c *Client) TokenFamily(audience string) string {
	mac := hmac.New(sha256.New, c.Seed)
	mac.Write([]byte(audience))
	return b64.Encode(mac.Sum(nil)[:familyBytes])
}

// Family returns the start of the token's ID; see [Client.TokenFamily].
func (c *Claims) Family() string { return cmp.Or(c.FamilyID, familyOf(c.ID)) }

func familyOf(id string) string { return id[:min(len(id), familyBytes/3*4)] }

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

// Epoch returns the byte that follows the family in the ID. It counts how often the issuer's clock had stepped back.
func (c *Claims) Epoch() byte {
	const start = familyBytes / 3 * 4
	if len(c.ID) < start+4 {
		return 0
	}
	var text [4]byte
	var room [3]byte
	copy(text[:], c.ID[start:])
	if decoded, err := b64.Append(room[:0], text[:]); err == nil {
		return decoded[0]
	}
	return 0
}

// A RevocationSource is asked on every request. Given a context that is done,
// it says what it knows without waiting. It must be safe for concurrent use.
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
	// Revoke is durable when it returns. It may forget a token that has expired by now.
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
	// Revoke lets a client give up its own token (RFC 7009).
	Revoke(ctx context.Context, credential Credential, token []byte) error
	// RevokedTokens lists those of a client, or those for a resource server (RFC 9770).
	RevokedTokens(ctx context.Context, credential Credential, query TRLQuery) (*TRLAnswer, error)
}
