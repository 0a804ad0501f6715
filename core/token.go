package core

import (
	"context"
	"time"
)

// A Format is an encoding of access tokens.
type Format string

// The formats.
const (
	JWT Format = "jwt"
	CWT Format = "cwt"
)

// Claims are what an access token says, in either format. Absent claims are zero.
type Claims struct {
	Issuer   string
	Subject  string
	ClientID string
	Audience []string
	Scope    Scope
	// ID is jti in a JWT and cti in a CWT, where it is any bytes.
	ID           string
	IssuedAt     time.Time
	NotBefore    time.Time
	Expires      time.Time
	Confirmation Confirmation
}

// A Confirmation names the key that a token's presenter must hold (RFC 7800,
// RFC 8747). All that is set describes one and the same key.
type Confirmation struct {
	// Key is the key itself. Codecs never let a secret key travel in clear.
	Key *Key
	// KeyID names a key that the resource server knows by other means.
	KeyID          string
	JWKThumbprint  *Thumbprint
	COSEThumbprint *Thumbprint
}

// Confirms reports whether key is the one that c names. Anyone can label a key,
// so a KeyID alone confirms none.
func (c *Confirmation) Confirms(key *Key) bool {
	if key == nil || c.Key == nil && c.JWKThumbprint == nil && c.COSEThumbprint == nil {
		return false
	}
	return (c.Key == nil || c.Key.Equal(key)) &&
		(c.JWKThumbprint == nil || *c.JWKThumbprint == key.JWKThumbprint()) &&
		(c.COSEThumbprint == nil || *c.COSEThumbprint == key.COSEThumbprint())
}

// A Token is an access token whose protection has been checked, but not yet its claims.
type Token struct {
	Format Format
	Claims Claims
	// ProtectedBy is the issuer whose key opened the token.
	ProtectedBy string
}

// Protection is the keys with which an issuer seals a token for one resource server.
type Protection struct {
	// Signing signs or MACs the token.
	Signing *Key
	// Encryption is shared with that server alone, and hides a secret confirmation key.
	Encryption *Key
}

// A Codec writes and reads one Format. It must be safe for concurrent use.
type Codec interface {
	Format() Format
	// Seal encodes and protects claims.
	Seal(claims *Claims, protection Protection) ([]byte, error)
	// Recognizes reports, at a glance, whether token is of this format.
	Recognizes(token []byte) bool
	// Open checks the token's protection and decodes it. A refusal is an *Error.
	Open(ctx context.Context, token []byte, keys KeySource) (*Token, error)
}
