package verifier

import (
	"cmp"
	"crypto/x509"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/defaults"
)

// Config is what a Verifier works with. Audiences, Keys and Decoders are
// required; the zero value of any other field selects its default.
type Config struct {
	// Audiences are the names by which tokens address this resource server.
	Audiences []string
	// AudiencesAt replaces Audiences for the tokens of some issuers.
	AudiencesAt map[string][]string
	Keys        core.KeySource
	// Decoders are asked in turn; the first that can read a token decides on it.
	Decoders []core.Decoder
	// Revocations is asked on every request, also about a cached token.
	Revocations core.RevocationSource

	// History, if set, keeps proofs from being used again after a restart.
	History History
	// SharedProofs, if set, extends replay protection to several verifiers that act as one server.
	SharedProofs SharedProofs
	// NonceKey, if set, is a secret with which such verifiers accept each other's DPoP and Jpop nonces.
	NonceKey []byte

	// ClientKeys resolves the confirmations kid and cid, KeySets resolves jku, and
	// ClientCAs validate the certificates for dn. Without them, such tokens are refused.
	ClientKeys core.ClientKeySource
	KeySets    core.KeySetSource
	ClientCAs  *x509.CertPool
	// AllowBearer admits tokens that are bound to no key.
	AllowBearer bool
	// OwnIssuer, if set, is the issuer whose clients [core.Policy.BearerClients] names. Without AllowBearer, its
	// bearer tokens pass [Verifier.CheckToken], and [Verifier.Admit] takes them only under such a policy.
	OwnIssuer string
	// RequireEncryption refuses tokens that show their claims (RFC 9068 §4).
	RequireEncryption bool
	// Clockless is for a server that knows no date, and uses Now only as a timer. Its
	// tokens need exi and a fresh cnonce (RFC 9200 §5.10.3, §5.3.1). NoClientNonce
	// waives the cnonce; a restart then makes expired tokens valid again.
	Clockless     bool
	NoClientNonce bool

	// MaxTokenBytes defaults to 8 KiB.
	MaxTokenBytes int
	// MaxProofAge defaults to 60 s.
	MaxProofAge time.Duration
	// MaxClockAhead is how far a client's or an issuer's clock may run ahead of
	// ours. It defaults to 30 s. Expiry gets no such leeway.
	MaxClockAhead time.Duration
	// RequireNonce makes DPoP proofs carry a nonce from [Verifier.Nonce].
	RequireNonce bool
	// NonceLifetime defaults to 5 minutes.
	NonceLifetime time.Duration

	// HeldTokens bounds the tokens kept by [Verifier.Hold]. It defaults to 20,000.
	HeldTokens int
	// CachedTokens bounds the tokens whose protection need not be checked again. It defaults to 12,000.
	CachedTokens int
	// RememberedProofs bounds the replay table. It defaults to 200,000.
	RememberedProofs int
	// KeyTableBytes bounds the precomputed tables of clients' keys. It
	// defaults to 24 MiB; if negative, the standard library verifies all proofs.
	KeyTableBytes int

	// Now defaults to time.Now.
	Now func() time.Time
}

func (c *Config) complete() error {
	if len(c.Audiences) == 0 || c.Keys == nil || len(c.Decoders) == 0 {
		return errors.New("a verifier needs Audiences, Keys and Decoders")
	}
	smallestSize := min(c.MaxTokenBytes, c.HeldTokens, c.CachedTokens, c.RememberedProofs)
	shortestDuration := min(c.MaxProofAge, c.MaxClockAhead, c.NonceLifetime)
	if smallestSize < 0 || shortestDuration < 0 {
		return errors.New("a verifier's limits must not be negative")
	}
	c.MaxTokenBytes = cmp.Or(c.MaxTokenBytes, defaults.TokenBytes)
	c.MaxProofAge = cmp.Or(c.MaxProofAge, defaults.ProofAge)
	c.MaxClockAhead = cmp.Or(c.MaxClockAhead, defaults.ClockAhead)
	c.NonceLifetime = cmp.Or(c.NonceLifetime, defaults.NonceLifetime)
	c.HeldTokens = cmp.Or(c.HeldTokens, defaults.HeldTokens)
	c.CachedTokens = cmp.Or(c.CachedTokens, defaults.CachedTokens)
	c.RememberedProofs = cmp.Or(c.RememberedProofs, defaults.RememberedProofs)
	c.KeyTableBytes = cmp.Or(c.KeyTableBytes, defaults.KeyTableBytes)
	if c.Now == nil {
		c.Now = time.Now
	}
	return nil
}
