// Package verifier makes every decision of the resource server.
//
// Most programs need only [Config] and [New], and pass the [Verifier] to the guard of transport/http or
// transport/coap. A program with a transport of its own reduces each request to a token, a proof and a target, and
// calls [Verifier.Admit].
//
// You can ignore the rest. The other methods serve this module's transports, its issuer and its command line.
// [History] and [SharedProofs] extend replay protection across restarts and across the nodes of a cluster.
package verifier

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A Verifier is safe for concurrent use. It keeps what it learns in memory, unless its Config says otherwise.
type Verifier struct {
	config     Config
	cache      *tokenCache
	held       *heldTokens
	clientKeys *clientKeys
	usedProofs *usedProofs
	nonces     *nonces
	countdowns *countdowns
}

// New checks config and returns its Verifier.
func New(config Config) (*Verifier, error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	v := &Verifier{
		config:     config,
		cache:      newTokenCache(config.CachedTokens),
		held:       newHeldTokens(config.HeldTokens),
		clientKeys: newClientKeys(config.KeyTableBytes),
		nonces:     newNonces(config.NonceLifetime, config.NonceKey),
		countdowns: newCountdowns(config.HeldTokens, config.Now()),
	}
	var err error
	v.usedProofs, err = newUsedProofs(&v.config, v.nonces)
	if err != nil {
		return nil, err
	}
	return v, nil
}

// A Request asks for access to a resource.
type Request struct {
	// Token is the access token as it was sent. It is nil for a DTLS session or an OSCORE context, whose token was
	// passed to [Verifier.Hold] or [Verifier.HoldForOSCORE] earlier.
	Token  []byte
	Proof  core.Proof
	Target core.Target
}

// A presentation is a request on its way through the checks.
type presentation struct {
	Request
	now time.Time
	// token is nil at the token endpoint, where there is a client and no token yet.
	token     *core.Token
	tokenHash [sha256.Size]byte
	clientID  string

	// The other fields are evidence that the proof is new; see history.go.

	// coversToken is set if the proof signs its token, and so was made after it.
	coversToken bool
	// hasOwnNonce is set if the proof signs a nonce that this process made, in the given generation of nonces.
	hasOwnNonce bool
	generation  uint32
}

// Admit decides on a request; nothing else grants access. It checks, in order: the token's protection (signature, MAC
// or encryption), its claims, the proof of possession, revocation, and the scope. A refusal is a *core.Error.
func (v *Verifier) Admit(ctx context.Context, request Request) (core.Access, error) {
	p := presentation{Request: request, now: v.config.Now()}
	if err := checkPlacement(p.Proof); err != nil {
		return core.Access{}, err
	}
	cached, err := v.findToken(ctx, &p)
	if err != nil {
		return core.Access{}, err
	}
	if err := v.checkClaims(p.token, p.now); err != nil {
		return core.Access{}, err
	}
	claims := &p.token.Claims
	p.clientID = claims.ClientID
	kind, err := v.checkKind(&p)
	if err != nil {
		return p.refuse(err)
	}
	if kind != core.Bearer {
		if err := v.checkProof(ctx, &p); err != nil {
			return p.refuse(err)
		}
	}
	// Revocation is checked after the proof, because it may cost a request to the issuer.
	if err := v.checkRevocation(ctx, p.token); err != nil {
		return p.refuse(err)
	}
	// The token is cached only now, so that an attacker without its key cannot evict other tokens.
	if !cached {
		v.cache.offer(p.tokenHash, p.token, p.now)
	}
	if err := claims.Scope.Check(&p.Target); err != nil {
		return p.refuse(err)
	}
	return core.Access{
		Issuer:     p.token.ProtectedBy,
		Subject:    claims.Subject,
		ClientID:   claims.ClientID,
		Scope:      claims.Scope,
		Expires:    claims.Expires,
		Format:     p.token.Format,
		Proof:      kind,
		Provenance: claims.Provenance,
	}, nil
}

// refuse returns err as a refusal, with the ID of the token's client added.
func (p *presentation) refuse(err error) (core.Access, error) {
	return core.Access{}, core.AsError(err).For(p.clientID)
}

// findToken fills in p's token from the held tokens, the cache or the request's bytes.
func (v *Verifier) findToken(ctx context.Context, p *presentation) (cached bool, err error) {
	if len(p.Token) == 0 {
		p.token, err = v.heldTokenFor(p.Proof)
		return true, err
	}
	if err := v.checkSize(p.Token); err != nil {
		return false, err
	}
	p.tokenHash = sha256.Sum256(p.Token)
	p.token, cached = v.cache.get(p.tokenHash, p.now)
	if cached {
		return true, nil
	}
	p.token, err = v.open(ctx, p.Token)
	return false, err
}

func wholeSeconds(d time.Duration) int64 { return int64(d / time.Second) }
