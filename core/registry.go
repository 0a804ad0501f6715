package core

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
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
	// SAMLAuth goes by its assertion type, for lack of a registered name (RFC 7522 §2.2).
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
	// PSK authenticates the client to the authorization server over DTLS or OSCORE. It opens no resource.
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

// Audiences returns all that the client may ever have had tokens for.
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

// DrawSecrets gives the client the secret and the PSK that its method needs, and returns the secret.
//
// The secret is longer than a block of SHA-256, so HMAC uses its hash for a key
// (RFC 2104 §2), and SecretHash can verify client_secret_jwt. The PSK has the 16 bytes that small DTLS stacks take.
func (c *Client) DrawSecrets() (password string) {
	c.SecretHash, c.OldSecretEnds, c.PSK = SecretHash{}, time.Time{}, nil
	if c.Auth.HasSecret() {
		password = secret.Text(51)
		c.SecretHash = HashSecret(password)
	}
	if c.Auth.SendsSecret() {
		c.PSK = secret.CString(16)
	}
	return password
}

// maxClientIDBytes is the longest PSK identity that libcoap sends.
const maxClientIDBytes = 128

// CheckClientID says why id cannot name a client.
func CheckClientID(id string) error {
	if id == "" || len(id) > maxClientIDBytes || strings.ContainsFunc(id, func(r rune) bool { return r == ' ' || !isQuotable(r) }) {
		return fmt.Errorf("%.140q must be 1 to %d printable ASCII characters, without spaces, quotes and backslashes", id, maxClientIDBytes)
	}
	return nil
}

// A SecretHash stands in for a client secret. Secrets are 256 random bits or more, so
// a fast hash is enough.
type SecretHash [sha256.Size]byte

// Matches compares in constant time. An empty secret matches nothing.
func (h SecretHash) Matches(secret string) bool {
	given := HashSecret(secret)
	return secret != "" && subtle.ConstantTimeCompare(given[:], h[:]) == 1
}

// HashSecret returns the hash under which a client secret is stored.
func HashSecret(secret string) SecretHash { return sha256.Sum256([]byte(secret)) }

// A Resource is a resource server for which tokens are issued.
type Resource struct {
	Audience string
	// URI is its resource indicator (RFC 8707), if it has one.
	URI string
	// Format and Profile, if set, are all that the server understands.
	Format  Format
	Profile Profile
	// Algorithm protects its tokens; if empty, the issuer's default does.
	Algorithm Algorithm
	// SharedKeys are known to this server alone: those of one cipher, and those for HS256.
	SharedKeys KeySchedule
	// FetchesKeys lets its account fetch them, so that they can be rotated without the operator.
	FetchesKeys bool
	// Key is the server's own public key, which clients get as rs_cnf.
	Key *Key
	// Encrypt has its tokens signed and then encrypted.
	Encrypt bool
	// AllowBearer lets its tokens be bound to no key.
	AllowBearer bool
	// Clockless gives its tokens a lifetime in place of an expiry (RFC 9200 §5.10.3).
	Clockless bool
	// PairwiseSalt, if set, gives it subjects that no other server gets. It is the issuer's secret.
	PairwiseSalt []byte
}

// ErrNotFound is what a lookup returns for a name that is not registered.
var ErrNotFound = errors.New("not found")

// A ClientSource looks clients up. It must be safe for concurrent use.
type ClientSource interface {
	Client(ctx context.Context, id string) (*Client, error)
}

// A ResourceSource looks resource servers up. It must be safe for concurrent use.
type ResourceSource interface {
	Resource(ctx context.Context, audience string) (*Resource, error)
	ResourceByURI(ctx context.Context, uri string) (*Resource, error)
}

// A SignerSource supplies the issuer's own keys. It must be safe for concurrent use.
type SignerSource interface {
	// SigningKey returns the key that now signs with algorithm.
	SigningKey(algorithm Algorithm) (*Key, error)
	// TokenKeys returns every key that may have protected a token that is still valid.
	TokenKeys() []*Key
}

// A Sequence hands out numbers below 2^40 that only grow, also across crashes.
// It must be safe for concurrent use.
type Sequence interface {
	NextNumber(now time.Time) (uint64, error)
}
