// Package issuer makes every decision of the authorization server.
package issuer

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/internal/defaults"

	"github.com/edgeauth/edgeauth/core"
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
	// Proofs checks the DPoP proofs of token requests; a verifier.Verifier does.
	Proofs      core.ProofChecker
	Revocations core.RevocationStore
	// Sequence numbers the tokens of clockless resources, and the updates of the revocation list.
	Sequence core.Sequence
	// Hashes, if set, names a revoked token that the issuer does not remember (RFC 9770 §4).
	Hashes func(token []byte) [][sha256.Size]byte
	// ClientCAs, if set, validate client certificates.
	ClientCAs *x509.CertPool
	// KeySets, if set, fetches the keys of clients that have registered a URL.
	KeySets core.KeySetSource
	// Grants keeps codes, refresh tokens and spent assertions. Without it, the only grant is client_credentials.
	Grants core.GrantStore
	// Users, if set, are all the people there are. Else whoever calls Approve vouches for its Person.
	Users core.UserSource
	// Assertions, Trust and SignRegistered are required with Grants. The last writes a Registered JWT's assertion.
	Assertions     []core.AssertionReader
	Trust          core.TrustSource
	SignRegistered func(claims *core.Claims, key *core.Key) (string, error)
	// Registrations, if set, lets clients register themselves, up to MaxRegistered, by default 10,000.
	Registrations core.RegistrationStore
	MaxRegistered int
	// CheckURL, if set, says why a JWK Set would not be fetched.
	CheckURL func(url string) error

	// RefreshLifetime is how long an unused refresh token lasts. It defaults to 30 days.
	RefreshLifetime time.Duration
	// RefreshGrace is how long one still works after its successor was issued. It defaults to 30 s.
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
	// PasswordHashes bounds those that are computed at once, at 7 MiB each. It defaults to 1.
	PasswordHashes int
	// Algorithm defaults to ES256.
	Algorithm core.Algorithm
	// Lifetime defaults to one hour.
	Lifetime time.Duration
	// MaxTokenBytes defaults to 8 KiB, which is what a verifier takes.
	MaxTokenBytes int
	// Observe is told of issuance, revocation, consent and registration.
	Observe core.Observer
	// Epoch, if set, gives the mark of each token, or refuses to have one issued; see [core.Claims.Epoch].
	Epoch func() (byte, error)
	// Now defaults to time.Now.
	Now func() time.Time
}

// An Issuer is safe for concurrent use.
type Issuer struct {
	config Config
	// lifetime is that of config, until SetLifetime.
	lifetime atomic.Int64
	// slowKeys has room for one RSA key in the making, which can take a small board seconds.
	slowKeys    chan struct{}
	issued      *issued
	collections collections
	// grantLocks runs this process's requests for one grant in turn. Otherwise they would keep
	// making each other's compare-and-swap fail.
	grantLocks keyLocks
	polls      *polls
	logins     *logins
	// strangers is for what can be had without a credential: a write, a fetch, a guess at a user code.
	strangers, userCodes *throttle.Limiter
}

// New checks config and returns its Issuer.
func New(config Config) (*Issuer, error) {
	if config.URL == "" || config.Clients == nil || config.Resources == nil || config.Signers == nil ||
		config.Proofs == nil || config.Revocations == nil || config.Sequence == nil || len(config.Codecs) == 0 {
		return nil, errors.New("an issuer needs URL, Clients, Resources, Signers, Codecs, Proofs, Revocations and Sequence")
	}
	if config.Grants != nil && (config.Trust == nil || len(config.Assertions) == 0 || config.SignRegistered == nil) ||
		config.Grants == nil && config.Registrations != nil {
		return nil, errors.New("Grants needs Trust, Assertions and SignRegistered, and Registrations needs Grants") //nolint:staticcheck // the names of fields
	}
	config.MaxRegistered = cmp.Or(config.MaxRegistered, defaults.RegisteredClients)
	config.RefreshLifetime = cmp.Or(config.RefreshLifetime, defaults.RefreshLifetime)
	config.RefreshGrace = cmp.Or(config.RefreshGrace, defaults.RefreshGrace)
	config.MaxClockAhead = cmp.Or(config.MaxClockAhead, defaults.ClockAhead)
	config.Algorithm = cmp.Or(config.Algorithm, core.ES256)
	config.Lifetime = cmp.Or(config.Lifetime, defaults.TokenLifetime).Truncate(time.Second)
	config.MaxTokenBytes = cmp.Or(config.MaxTokenBytes, defaults.TokenBytes)
	if config.Lifetime <= 0 {
		return nil, errors.New("a token's lifetime must be a second or more")
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	i := &Issuer{
		config: config, slowKeys: make(chan struct{}, 1), issued: newIssued(), collections: collections{byID: map[string]*collection{}},
		polls: newPolls(), logins: newLogins(max(config.PasswordHashes, defaults.PasswordHashes)),
		strangers: throttle.New(60, 5*time.Second), userCodes: throttle.New(5, time.Minute),
	}
	i.SetLifetime(config.Lifetime)
	return i, nil
}

// SetLifetime changes that of the tokens to come. It counts in whole seconds, one at least.
func (i *Issuer) SetLifetime(lifetime time.Duration) {
	i.lifetime.Store(int64(max(lifetime.Truncate(time.Second), time.Second)))
}

func (i *Issuer) tokenLifetime() time.Duration { return time.Duration(i.lifetime.Load()) }
