package core

import (
	"context"
	"time"
)

// A ProofKind names a way to show possession of a key.
type ProofKind string

// The kinds of proof.
const (
	DPoP ProofKind = "dpop"
	DTLS ProofKind = "dtls"
)

// A Proof is what a request offers as evidence that its sender holds a key.
// The verifier knows the types in this package, and refuses any other.
type Proof interface {
	Kind() ProofKind
}

// A DPoPProof is a decoded proof of RFC 9449, none of which has been checked yet.
type DPoPProof struct {
	Key       *Key
	Signed    []byte
	Signature []byte

	ID       string
	Method   string
	URL      string
	IssuedAt time.Time
	Nonce    string
	// TokenHash is the SHA-256 of the access token, if the proof names one.
	TokenHash []byte
}

// Kind implements Proof.
func (*DPoPProof) Kind() ProofKind { return DPoP }

// A DTLSProof is the transport's word that the request came over a DTLS
// session whose handshake was completed with Key.
type DTLSProof struct {
	Key *Key
}

// Kind implements Proof.
func (*DTLSProof) Kind() ProofKind { return DTLS }

// A Target is what a request is aimed at.
type Target struct {
	Method string
	// URLs are the names under which a client may know the resource. They come
	// from the server's configuration, never from the request alone.
	URLs []string
	// Scope is what the resource demands.
	Scope Scope
}

// A ProofChecker checks the proof that comes with a token request.
type ProofChecker interface {
	// ProvenKey returns the key that the authenticated client has shown to
	// hold, and spends the proof. A refusal is an *Error.
	ProvenKey(ctx context.Context, clientID string, proof Proof, target Target) (*Key, error)
}

// Access is what an admitted request may do, and on whose behalf.
// Its slices are shared with other requests and must not be changed.
type Access struct {
	Issuer   string
	Subject  string
	ClientID string
	Scope    Scope
	Expires  time.Time
	Format   Format
	Proof    ProofKind
}

type accessKey struct{}

// WithAccess returns a context that carries access.
func WithAccess(ctx context.Context, access Access) context.Context {
	return context.WithValue(ctx, accessKey{}, access)
}

// AccessFrom returns the Access that middleware put into a request's context.
func AccessFrom(ctx context.Context) (Access, bool) {
	access, ok := ctx.Value(accessKey{}).(Access)
	return access, ok
}
