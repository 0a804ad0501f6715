// Package issuer makes every decision of the authorization server. It knows no wire format: a
// transport turns a message into a request of package core, and calls an [Issuer].
//
// Most programs get an Issuer from the root package, edgeauth, and need nothing here. To run one on
// your own stores, fill in a [Config], call [New], and pass the result to the endpoints of
// transport/http or transport/coap. The smallest Issuer offers only client_credentials; set
// Config.Grants for the others. Call [CheckClient] before you store a client.
//
// The transports call the methods of [core.TokenIssuer], [core.TokenManager], [core.Authorizer] and
// [core.Registrar]. The operator's tools call [Issuer.Mint], [Issuer.RevokeAny], [Issuer.SignOut]
// and [Issuer.ListTokensOf]. You can ignore the other names.
//
// To read the code, start at [Issuer.Issue] in issue.go, and at the table in grants.go.
package issuer

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// Config is what an Issuer works with. Fields without a stated default are required.
type Config struct {
	// URL is the issuer identifier (RFC 8414 §2).
	URL       string
	Clients   core.ClientSource
	Resources core.ResourceSource
	Signers   core.SignerSource
	Codecs    []core.Codec
	// OwnAudience, if set, is the resource server for which a client with AllowBearer gets bearer tokens.
	OwnAudience string
	// Proofs checks the DPoP proofs of token requests; a verifier.Verifier does.
	Proofs      core.ProofChecker
	Revocations core.RevocationStore
	// Sequence numbers the tokens of clockless resources, and the updates of the revocation list.
	Sequence core.Sequence
	// Hashes, if set, names a revoked token that the issuer does not remember (RFC 9770 §4).
	Hashes func(token []byte) [][sha256.Size]byte
	// UntaggedHashes does the same for a CWT in its form without tag 61. A resource with NoCWTTag needs both.
	UntaggedHashes func(token []byte) [][sha256.Size]byte
	// ClientCAs, if set, validate client certificates.
	ClientCAs *x509.CertPool
	// KeySets, if set, fetches the keys of clients that have registered a URL.
	KeySets core.KeySetSource
	// Grants stores codes, refresh tokens and used assertions. Without it, the only grant is client_credentials.
	Grants core.GrantStore
	// Users, if set, has every person who can sign in. Otherwise the caller of Approve vouches for its Person.
	Users core.UserSource
	// Assertions, Trust and SignRegistered are required if Grants is set. SignRegistered encodes and
	// signs the assertion of the Registered JWT grant.
	Assertions     []core.AssertionReader
	Trust          core.TrustSource
	SignRegistered func(claims *core.Claims, key *core.Key) (string, error)
	// Registrations, if set, lets clients register themselves, up to MaxRegistered, by default 10,000.
	Registrations core.RegistrationStore
	MaxRegistered int
	// CheckURL, if set, returns an error for a jwks_uri that the server would refuse to fetch.
	CheckURL func(url string) error

	// RefreshLifetime is how long an unused refresh token lasts. It defaults to 30 days.
	RefreshLifetime time.Duration
	// RefreshGrace is how long a refresh token still works after its successor was issued.
	// It defaults to 30 s.
	RefreshGrace time.Duration
	// MaxClockAhead is how far the clock of an assertion's issuer may run ahead. It defaults to 30 s.
	MaxClockAhead time.Duration
	// ExpiredEarlier, if set, reports whether the clock had passed an assertion's expiry before it was set back.
	ExpiredEarlier func(expires time.Time) bool
	// AlwaysRequirePKCE requires PKCE with the response type code_jwtr too.
	AlwaysRequirePKCE bool
	// StrictAudience requires URL as the only audience of a client assertion. An assertion that was
	// made for another server, which claims to have our token endpoint, then does not work here.
	StrictAudience bool
	// PasswordHashes limits how many password hashes are computed at once, at 7 MiB each. It defaults to 1.
	PasswordHashes int
	// Algorithm protects the tokens of resources that choose none. It defaults to ES256.
	Algorithm core.Algorithm
	// Lifetime is that of an access token. It defaults to one hour.
	Lifetime time.Duration
	// MaxTokenBytes defaults to 8 KiB, which is what a verifier takes.
	MaxTokenBytes int
	// Observe is told of issuance, revocation, consent and registration.
	Observe core.Observer
	// Epoch, if set, returns the clock's epoch, which goes into each token's ID; see [core.Claims.Epoch].
	// If it returns an error, no token is issued.
	Epoch func() (byte, error)
	// Now defaults to time.Now.
	Now func() time.Time
}

// An Issuer is an authorization server without its transports. It is safe for concurrent use.
type Issuer struct {
	config Config
	// lifetime starts as config.Lifetime, and SetLifetime changes it.
	lifetime atomic.Int64
	// slowKeys lets one RSA key be generated at a time, since that can take seconds on a small board.
	slowKeys    chan struct{}
	issued      *issued
	collections collections
	// grantLocks runs this process's requests for one grant in turn. Otherwise they would keep
	// making each other's compare-and-swap fail.
	grantLocks keyLocks
	polls      *polls
	logins     *logins
	// rateLimit covers the writes and fetches that an unauthenticated client can cause.
	rateLimit *throttle.Limiter
	// userCodes limits brute force against the user codes of devices.
	userCodes *throttle.Limiter
}

// New checks config and returns its Issuer.
func New(config Config) (*Issuer, error) {
	if err := config.checkRequired(); err != nil {
		return nil, err
	}
	config.fillDefaults()
	if config.Lifetime <= 0 {
		return nil, errors.New("a token's lifetime must be a second or more")
	}
	i := &Issuer{
		config:      config,
		slowKeys:    make(chan struct{}, 1),
		issued:      newIssued(),
		collections: collections{byID: map[string]*collection{}},
		polls:       newPolls(),
		logins:      newLogins(max(config.PasswordHashes, defaults.PasswordHashes)),
		rateLimit:   throttle.New(60, 5*time.Second),
		userCodes:   throttle.New(5, time.Minute),
	}
	i.SetLifetime(config.Lifetime)
	return i, nil
}

func (c *Config) checkRequired() error {
	if c.URL == "" || c.Clients == nil || c.Resources == nil || c.Signers == nil ||
		c.Proofs == nil || c.Revocations == nil || c.Sequence == nil || len(c.Codecs) == 0 {
		const required = "URL, Clients, Resources, Signers, Codecs, Proofs, Revocations and Sequence"
		return errors.New("an issuer needs " + required)
	}
	grantsIncomplete := c.Grants != nil && (c.Trust == nil || len(c.Assertions) == 0 || c.SignRegistered == nil)
	registrationsIncomplete := c.Registrations != nil && c.Grants == nil
	if grantsIncomplete || registrationsIncomplete {
		//nolint:staticcheck // it starts with the name of a field
		return errors.New("Grants needs Trust, Assertions and SignRegistered, and Registrations needs Grants")
	}
	return nil
}

func (c *Config) fillDefaults() {
	c.MaxRegistered = cmp.Or(c.MaxRegistered, defaults.RegisteredClients)
	c.RefreshLifetime = cmp.Or(c.RefreshLifetime, defaults.RefreshLifetime)
	c.RefreshGrace = cmp.Or(c.RefreshGrace, defaults.RefreshGrace)
	c.MaxClockAhead = cmp.Or(c.MaxClockAhead, defaults.ClockAhead)
	c.Algorithm = cmp.Or(c.Algorithm, core.ES256)
	c.Lifetime = cmp.Or(c.Lifetime, defaults.TokenLifetime).Truncate(time.Second)
	c.MaxTokenBytes = cmp.Or(c.MaxTokenBytes, defaults.TokenBytes)
	if c.Now == nil {
		c.Now = time.Now
	}
}

// SetLifetime changes the lifetime of future tokens. It is rounded down to whole seconds, and is at least one.
func (i *Issuer) SetLifetime(lifetime time.Duration) {
	i.lifetime.Store(int64(max(lifetime.Truncate(time.Second), time.Second)))
}

func (i *Issuer) tokenLifetime() time.Duration { return time.Duration(i.lifetime.Load()) }
