// Package verifier makes every decision of the resource server. A transport
// reduces a request to a token, a proof and a target, and calls [Verifier.Admit].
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
	spent      *spentProofs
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
	if v.spent, err = newSpentProofs(&v.config, v.nonces); err != nil {
		return nil, err
	}
	return v, nil
}

// A Request asks for access to a resource.
type Request struct {
	// Token is the access token as it was sent. It is nil on a secure
	// association, whose token was handed to [Verifier.Hold] beforehand.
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
	// These show that a proof is no older than its token, or than the nonces of a generation.
	coversToken, hasNonce bool
	generation            uint32
}

// Admit is the one way in. It checks the token's protection and claims, the
// proof of its key, that it has not been revoked, and the scope.
// A refusal is a *core.Error.
func (v *Verifier) Admit(ctx context.Context, request Request) (core.Access, error) {
	p := presentation{Request: request, now: v.config.Now()}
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
	if err == nil && kind != core.Bearer {
		err = v.checkProof(ctx, &p)
	}
	// After the proof, since it may cost a question to the issuer.
	if err == nil {
		err = v.checkRevocation(ctx, p.token)
	}
	if err != nil {
		return core.Access{}, core.AsError(err).For(claims.ClientID)
	}
	// Only now, so that a thief without the key cannot churn the cache.
	if !cached {
		v.cache.put(p.tokenHash, p.token, p.now)
	}
	if err := claims.Scope.Check(&p.Target); err != nil {
		return core.Access{}, core.AsError(err).For(claims.ClientID)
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
	if p.token, cached = v.cache.get(p.tokenHash, p.now); !cached {
		p.token, err = v.open(ctx, p.Token)
	}
	return cached, err
}

// Takes reports whether a resource with this policy admits a kind of proof.
func (v *Verifier) Takes(policy *core.Policy, kind core.ProofKind) bool {
	return policy.Takes(kind) && (kind != core.Bearer || v.config.AllowBearer)
}

// checkKind settles which kind of proof the request amounts to, and whether that will do.
func (v *Verifier) checkKind(p *presentation) (core.ProofKind, error) {
	confirmation := p.token.Claims.Confirmation
	kind := core.Bearer
	if p.Proof != nil {
		kind = p.Proof.Kind()
	}
	switch isBound := confirmation != (core.Confirmation{}); {
	case isBound && kind == core.Bearer:
		return "", errUnproven(confirmation)
	case !isBound && kind == core.MTLS: // the certificate just happens to be there
		kind = core.Bearer
	case !isBound && kind != core.Bearer:
		return "", core.Refuse(core.InvalidToken, "the token has no cnf, so no proof can be for it")
	}
	if !v.Takes(&p.Target.Policy, kind) {
		return "", core.Refuse(core.InvalidToken, "the resource does not take %s", kind)
	}
	// Only a signed request covers enough to be safe from whoever is on the path.
	if p.Target.Exposed && kind != core.PoP {
		return "", core.Refuse(core.InvalidToken, "%s needs TLS; over plain HTTP, sign the request", kind)
	}
	return kind, nil
}

func (v *Verifier) checkProof(ctx context.Context, p *presentation) error {
	switch proof := p.Proof.(type) {
	case *core.DPoPProof:
		return v.checkDPoP(ctx, p, proof)
	case *core.PoPProof:
		return v.checkPoP(ctx, p, proof)
	case *core.JpopProof:
		return v.checkJpop(ctx, p, proof)
	case *core.RegisteredProof:
		return v.checkRegistered(ctx, p, proof)
	case *core.CertificateProof:
		return v.checkCertificate(ctx, p, proof)
	case *core.DTLSProof, *core.OSCOREProof:
		return checkAssociation(p)
	}
	return errUnproven(p.token.Claims.Confirmation)
}

func wholeSeconds(d time.Duration) int64 { return int64(d / time.Second) }
