package core

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// An AuthMethod is how a client authenticates to the token endpoint (RFC 7591 §2).
type AuthMethod string

// The methods. With the empty one, a client may use whatever it has: its secret, its PSK or its keys.
const (
	// Public clients only name themselves (RFC 6749 §2.1).
	Public AuthMethod = "none"
	// SecretBasic and SecretPost each take the secret either way, and the PSK.
	SecretBasic   AuthMethod = "client_secret_basic"
	SecretPost    AuthMethod = "client_secret_post"
	SecretJWT     AuthMethod = "client_secret_jwt"
	PrivateKeyJWT AuthMethod = "private_key_jwt"
	// SAMLAuth is named by its assertion type, since it has no registered name (RFC 7522 §2.2).
	SAMLAuth                AuthMethod = "urn:ietf:params:oauth:client-assertion-type:saml2-bearer"
	TLSClientAuth           AuthMethod = "tls_client_auth"
	SelfSignedTLSClientAuth AuthMethod = "self_signed_tls_client_auth"
)

// SendsSecret reports whether a client with this method may show its secret or its PSK.
func (m AuthMethod) SendsSecret() bool { return m == "" || m == SecretBasic || m == SecretPost }

// HasSecret reports whether a client with this method needs a secret.
func (m AuthMethod) HasSecret() bool { return m.SendsSecret() || m == SecretJWT }

// A Client is a registered party that may ask for tokens.
type Client struct {
	ID string
	// Seed is random, and sets the client apart from any other that has had its ID.
	Seed []byte
	// IsResource marks the account of the resource server whose audience is ID.
	IsResource bool

	Auth       AuthMethod
	SecretHash SecretHash
	// OldSecretHash is that of the secret before the last rotation, which works until OldSecretEnds.
	OldSecretHash SecretHash
	OldSecretEnds time.Time
	// PSK authenticates the client to the authorization server over DTLS or OSCORE. It gives no
	// access to a resource.
	PSK []byte
	// TLSSubject is the name that TLSClientAuth looks for: "dn:", "dns:", "uri:",
	// "ip:" or "email:", and its value.
	TLSSubject string
	// Certificate is the DER that SelfSignedTLSClientAuth looks for, beside those at KeySetURL.
	Certificate []byte

	// Key and KeySetURL give the client's public keys, if it has registered any.
	Key       *Key
	KeySetURL string
	// OtherKeys are the rest of a registered JWK Set, whose first is Key.
	OtherKeys []*Key
	// AssertedBy, if set, is the trusted issuer whose assertions authenticate the client.
	AssertedBy string
	// EncryptionKey, if set, is the public key to which keys made for the client are encrypted.
	EncryptionKey *Key

	Grants  []GrantType
	Allowed []Allowance
	// Format and Profile are preferences, which a resource's own override.
	Format  Format
	Profile Profile
	// Confirmation, if set, is the only way in which its tokens are bound.
	Confirmation ConfirmationMethod
	// RequireDPoP is dpop_bound_access_tokens (RFC 9449 §5.2).
	RequireDPoP bool
	// AllowBearer gives it a bearer token for the issuer's own resource server, if it offers no key. That token opens
	// only what names the client in [Policy.BearerClients].
	AllowBearer bool

	RedirectURIs []string
	// AllowPlainPKCE admits the challenge method plain.
	AllowPlainPKCE bool
	// RequirePushed and RequireSigned follow RFC 9126 §6 and RFC 9101 §10.5.
	RequirePushed, RequireSigned bool
	// MayAct, if set, is the only party that may act for the subjects of its tokens (RFC 8693 §4.4).
	MayAct string
	Texts  []ClientText
	// Registration is nil if the operator has added the client.
	Registration *Registration
}

// Keys returns the public keys that the client has registered by value.
func (c *Client) Keys() []*Key {
	if c.Key == nil {
		return nil
	}
	return append([]*Key{c.Key}, c.OtherKeys...)
}

// SecretHashes returns those of the secrets that work now.
func (c *Client) SecretHashes(now time.Time) []SecretHash {
	if now.Before(c.OldSecretEnds) {
		return []SecretHash{c.SecretHash, c.OldSecretHash}
	}
	return []SecretHash{c.SecretHash}
}

// Audiences returns every audience for which the client may ever have had tokens.
func (c *Client) Audiences() (audiences []string) {
	most := c.Allowed
	if c.Registration != nil {
		most = c.Registration.Cap
	}
	for _, allowance := range most {
		audiences = append(audiences, allowance.Audience)
	}
	return audiences
}

// DrawSecrets generates the secret and the PSK that the client's method needs, and returns the secret.
//
// The secret is longer than a block of SHA-256, so HMAC uses its hash as the key (RFC 2104 §2). That
// is how the issuer can verify client_secret_jwt though it stores only SecretHash.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func (c *Client) DrawSecrets() (password string) {
	const (
		secretBytes = 51 // 68 characters
		pskBytes    = 16 // the most that small DTLS stacks accept
	)
	c.SecretHash = SecretHash{}
	c.OldSecretEnds = time.Time{}
	c.PSK = nil
	if c.Auth.HasSecret() {
		password = secret.Text(secretBytes)
		c.SecretHash = HashSecret(password)
	}
	if c.Auth.SendsSecret() {
		c.PSK = secret.CString(pskBytes)
	}
	return password
}

// maxClientIDBytes is the longest PSK identity that libcoap sends.
const maxClientIDBytes = 128

// CheckClientID returns an error if id cannot name a client.
func CheckClientID(id string) error {
	isForbidden := func(r rune) bool { return r == ' ' || !isQuotable(r) }
	if id == "" || len(id) > maxClientIDBytes || strings.ContainsFunc(id, isForbidden) {
		const format = "%.140q must be 1 to %d printable ASCII characters, without spaces, quotes and backslashes"
		return fmt.Errorf(format, id, maxClientIDBytes)
	}
	return nil
}

// A SecretHash is stored in place of a client secret. Secrets are 256 random bits or more, so
// a fast hash is enough.
type SecretHash [sha256.Size]byte

// Matches compares in constant time. An empty secret matches nothing.
func (h SecretHash) Matches(secret string) bool {
	given := HashSecret(secret)
	return secret != "" && subtle.ConstantTimeCompare(given[:], h[:]) == 1
}

// HashSecret returns the hash under which a client secret is stored.
func HashSecret(secret string) SecretHash { return sha256.Sum256([]byte(secret)) }
