package core

import (
	"context"
	"errors"
	"time"
)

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
	// NoCWTTag and IntegerClaims shape its CWTs; see [Protection].
	NoCWTTag, IntegerClaims bool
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
