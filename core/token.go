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
	// Reference tokens are random strings, whose claims only the issuer knows.
	Reference Format = "reference"
)

// Claims are what an access token says, in any format. Absent claims are zero.
type Claims struct {
	Issuer   string
	Subject  string
	ClientID string
	Audience []string
	Scope    Scope
	// ID is jti. In a CWT it is the base64url of cti.
	ID        string
	IssuedAt  time.Time
	NotBefore time.Time
	Expires   time.Time
	// Lifetime is exi, for a server without a clock. ID then has the form of RFC
	// 9200 §5.10.3, and FamilyID stands in for its start; see [Claims.Family].
	Lifetime time.Duration
	FamilyID string
	// ClientNonce is the resource server's cnonce (RFC 9200 §5.3.1).
	ClientNonce  []byte
	Confirmation Confirmation
	// Registered has a JWT repeat its key as cjk or cku.
	Registered bool
	// Sources names the tokens that this one was exchanged from, directly or through other
	// exchanges. Only the issuer can interpret them; see [Claims.RevokedBy].
	Sources []string
	Provenance
}

// A Provenance says who vouched for a token's subject, and who acts for it.
type Provenance struct {
	// SubjectIssuer is the outside issuer that has vouched for the subject (idp).
	SubjectIssuer string
	// Actors has the current one first. Only that one may count in a decision (RFC 8693 §4.1).
	Actors []Actor
	MayAct Actor
}

// A Token is an access token whose protection has been checked, but not yet its claims.
type Token struct {
	Format Format
	Claims Claims
	// ProtectedBy is the issuer whose key verified the token, or who vouched for it.
	ProtectedBy string
	// Confidential is set if nobody on the way could read the token's claims.
	Confidential bool
	// Raw is the token as it was presented. The verifier sets it.
	Raw []byte
	// Withdrawals is the count of the [Withdrawer] when the token was last verified. It is meant for
	// the verifier, which sets it atomically.
	Withdrawals uint32
}

// Protection is how an issuer signs and encrypts a token for one resource server.
type Protection struct {
	// Signing signs or MACs the token.
	Signing *Key
	// Encryption is shared with that server alone, and hides a secret confirmation key.
	Encryption *Key
	// Nested has the signed token encrypted as a whole.
	Nested bool
	// WrapKey encrypts only the secret confirmation key, inside a signed token. A JWT always works
	// that way. Without WrapKey, a CWT with a secret key is encrypted as a whole and not signed.
	WrapKey bool
	// NamesSecretKey has a CWT protected as if it held the secret key that it only names, as in an update of access
	// rights. A server that could read the first token of the association can then read this one too.
	NamesSecretKey bool
	// NoCWTTag has a CWT start with its COSE tag, for a server that does not know tag 61.
	NoCWTTag bool
	// IntegerClaims gives a CWT's unregistered claims private-use numbers in place of names.
	IntegerClaims bool
}

// A Decoder reads tokens. It must be safe for concurrent use.
type Decoder interface {
	// Recognizes reports whether token looks like this format. It verifies nothing.
	Recognizes(token []byte) bool
	// Open checks the token's protection and decodes it. A refusal is an *Error.
	Open(ctx context.Context, token []byte, keys KeySource) (*Token, error)
}

// A Codec reads and writes one Format.
type Codec interface {
	Decoder
	Format() Format
	// Seal encodes claims, and signs or encrypts them as protection says.
	Seal(ctx context.Context, claims *Claims, protection Protection) ([]byte, error)
}
