package core

import (
	"context"
	"errors"
)

// A Confirmation names the key that a token's presenter must hold (RFC 7800,
// RFC 8747). The zero value is that of a bearer token.
type Confirmation struct {
	// Key is the key itself. Codecs never write a secret key unencrypted.
	Key            *Key
	JWKThumbprint  *Thumbprint
	COSEThumbprint *Thumbprint
	// Salt and IDContext go with a Key that is a MasterSecret. Each is any bytes, or empty.
	Salt, IDContext string
	// KeyID names one of the client's registered keys, one in the set at KeySetURL, or that of an earlier token.
	KeyID     string
	KeySetURL string
	// ClientID stands for whichever keys that client has registered (Jpop's cid).
	ClientID string
	// CertificateThumbprint is the hash of a client certificate (RFC 8705 §3.1).
	CertificateThumbprint *Thumbprint
	// DistinguishedName is the subject of a client certificate from a trusted CA (Jpop's dn).
	DistinguishedName string
}

// Check returns an error if c is empty or names more than one key (RFC 7800 §3.1).
func (c *Confirmation) Check() error {
	if *c == (Confirmation{}) {
		return errors.New("it has no member that this server understands")
	}
	// A thumbprint of Key itself does not count as a second key.
	thumbprintsCount := c.Key == nil || !c.Confirms(c.Key)
	keys := 0
	for _, present := range []bool{
		c.Key != nil,
		c.JWKThumbprint != nil && thumbprintsCount,
		c.COSEThumbprint != nil && thumbprintsCount,
		c.KeySetURL != "",
		c.ClientID != "",
		c.CertificateThumbprint != nil,
		c.DistinguishedName != "",
	} {
		if present {
			keys++
		}
	}
	if keys > 1 {
		return errors.New("it holds two keys")
	}
	return nil
}

// Confirms reports whether c holds key or its thumbprint. If it has several of those, all must match.
// It ignores the members that need a lookup, such as KeyID.
func (c *Confirmation) Confirms(key *Key) bool {
	hasKeyOrThumbprint := c.Key != nil || c.JWKThumbprint != nil || c.COSEThumbprint != nil
	if key == nil || !hasKeyOrThumbprint {
		return false
	}
	return (c.Key == nil || c.Key.Equal(key)) &&
		(c.JWKThumbprint == nil || *c.JWKThumbprint == key.JWKThumbprint()) &&
		(c.COSEThumbprint == nil || *c.COSEThumbprint == key.COSEThumbprint())
}

// A ConfirmationMethod is the way in which a client's tokens name its key.
type ConfirmationMethod string

// The methods, by their names in a JWT. The first three have equivalents in a CWT:
// COSE_Key, Encrypted_COSE_Key and ckt.
const (
	ByKey         ConfirmationMethod = "jwk"
	ByWrappedKey  ConfirmationMethod = "jwe"
	ByThumbprint  ConfirmationMethod = "jkt"
	ByKeyID       ConfirmationMethod = "kid"
	ByKeySet      ConfirmationMethod = "jku"
	ByClientID    ConfirmationMethod = "cid"
	ByCertificate ConfirmationMethod = "x5t#S256"
	ByName        ConfirmationMethod = "dn"
)

// A PublishedKey is a member of a JWK Set.
type PublishedKey struct {
	Key *Key
	// Certificate is the DER of the first of x5c, which holds Key, or nil.
	Certificate []byte
}

// A KeySetSource fetches clients' JWK Sets. It must be safe for concurrent use.
type KeySetSource interface {
	// FindKey returns the first member of the set at url that wanted accepts, and
	// how many members the set has. If there is none, the error is ErrNotFound.
	FindKey(
		ctx context.Context, url string, wanted func(PublishedKey) bool,
	) (found PublishedKey, members int, err error)
}

// A ClientKeySource tells a resource server the keys that clients have
// registered with their issuer. It must be safe for concurrent use.
type ClientKeySource interface {
	// ClientKeys returns a Confirmation with Key or KeySetURL, or ErrNotFound.
	ClientKeys(ctx context.Context, issuer, clientID string) (Confirmation, error)
}
