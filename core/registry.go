package core

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"
)

// A Profile is an ACE profile: how a client and a resource server secure CoAP.
type Profile string

// The profiles of RFC 9202 and RFC 9203.
const (
	CoAPDTLS   Profile = "coap_dtls"
	CoAPOSCORE Profile = "coap_oscore"
)

// An AuthMethod is how a client authenticates to the token endpoint (RFC 7591 §2).
type AuthMethod string

// The methods of RFC 8705 §2. With the empty one, a client uses its secret or its PSK.
const (
	TLSClientAuth           AuthMethod = "tls_client_auth"
	SelfSignedTLSClientAuth AuthMethod = "self_signed_tls_client_auth"
)

// A Client is a registered party that may ask for tokens.
type Client struct {
	ID string
	// Seed is random, and sets the client apart from any other that has had its ID.
	Seed []byte
	// IsResource marks the account of the resource server whose audience is ID.
	IsResource bool

	Auth       AuthMethod
	SecretHash SecretHash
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

// An Allowance is the most that a client may get for one audience.
type Allowance struct {
	Audience string `json:"audience"`
	Scope    Scope  `json:"scope"`
}

// A SecretHash stands in for a client secret. Secrets are 256 random bits, so
// a fast hash is enough.
type SecretHash [sha256.Size]byte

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
	// EncryptionKey and MACKey are shared with this server alone.
	EncryptionKey *Key
	MACKey        *Key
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
