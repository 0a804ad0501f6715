package core

import (
	"context"
	"crypto/x509"
	"net/url"
	"time"
)

// A ProofKind names a way to show possession of a key.
type ProofKind string

// The kinds of proof.
const (
	DPoP ProofKind = "dpop"
	// PoP is the signed HTTP request.
	PoP        ProofKind = "pop"
	Jpop       ProofKind = "jpop"
	Registered ProofKind = "registered"
	MTLS       ProofKind = "mtls"
	DTLS       ProofKind = "dtls"
	OSCORE     ProofKind = "oscore"
	// Bearer means that there is no proof, because the token is bound to no key.
	Bearer ProofKind = "bearer"
)

// proofTraits are the facts about one kind of proof that several layers need.
type proofTraits struct {
	kind ProofKind
	// overHTTP is set if an HTTP request can carry the proof.
	overHTTP bool
	// signsRequest is set if the proof covers the whole request, so that nobody on the path can change it.
	signsRequest bool
}

// proofTable is the one list of the kinds of proof. The core knows no wire, so three other packages have an entry
// of their own for each kind: core/verifier (proofs.go), transport/http (schemes.go) and client (proofs.go).
// A test in each of them fails if it lacks a kind that is listed here.
var proofTable = []proofTraits{
	{kind: DPoP, overHTTP: true},
	{kind: PoP, overHTTP: true, signsRequest: true},
	{kind: Jpop, overHTTP: true},
	{kind: Registered, overHTTP: true},
	{kind: MTLS, overHTTP: true},
	{kind: DTLS},
	{kind: OSCORE},
	{kind: Bearer, overHTTP: true},
}

// ProofKinds lists all kinds.
func ProofKinds() []ProofKind {
	kinds := make([]ProofKind, len(proofTable))
	for i, traits := range proofTable {
		kinds[i] = traits.kind
	}
	return kinds
}

// traits returns the zero value for an unknown kind.
func (k ProofKind) traits() proofTraits {
	for _, traits := range proofTable {
		if traits.kind == k {
			return traits
		}
	}
	return proofTraits{}
}

// OverHTTP reports whether an HTTP request can carry this kind of proof.
func (k ProofKind) OverHTTP() bool { return k.traits().overHTTP }

// SignsRequest reports whether this kind of proof covers the whole request. Only such a proof is safe without TLS.
func (k ProofKind) SignsRequest() bool { return k.traits().signsRequest }

// A Proof is what a request offers as evidence that its sender holds a key.
// The verifier knows the types in this package, and refuses any other.
type Proof interface {
	Kind() ProofKind
}

// A Signature is what the proofs that are a JWS have in common. Decoding a
// proof does not verify it.
type Signature struct {
	// Key is the public key that the proof carries, if any. To make a proof, it is the key that signs.
	Key       *Key
	KeyID     string
	Algorithm Algorithm
	Signed    []byte
	Value     []byte
	// Channel is the TLS exporter value (RFC 9266) that the proof covers, if any.
	Channel []byte
}

// A DPoPProof follows RFC 9449.
type DPoPProof struct {
	Signature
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

// A PoPProof follows draft-ietf-oauth-signed-http-request.
type PoPProof struct {
	Signature
	Token string
	// ID is not in the draft. It distinguishes two equal requests that are sent in the same second.
	ID       string
	Method   string
	Host     string
	Path     string
	IssuedAt time.Time
	Query    Coverage
	Headers  Coverage
	BodyHash []byte
	// InBody is set by the transport if it found the proof inside the request's body.
	InBody bool
}

// A Coverage is the names of some parameters or headers, and their hash. The zero value covers none.
type Coverage struct {
	Names []string
	Hash  []byte
}

// Kind implements Proof.
func (*PoPProof) Kind() ProofKind { return PoP }

// A JpopProof answers a challenge of draft-sakimura-oauth-jpop.
type JpopProof struct {
	Signature
	Nonce       string
	Count       uint32
	ClientNonce string
}

// Kind implements Proof.
func (*JpopProof) Kind() ProofKind { return Jpop }

// A RegisteredProof is the request of draft-sakimura-oauth-rjwtprof §4.2.1.
type RegisteredProof struct {
	Signature
	ID                string
	IssuedAt, Expires time.Time
	// Token, Method and URL are optional: access_token, and DPoP's htm and htu.
	Token, Method, URL string
	// Covered are the parameters that it signs, and Sent those that the transport found beside it.
	Covered, Sent url.Values
}

// Kind implements Proof.
func (*RegisteredProof) Kind() ProofKind { return Registered }

// A CertificateProof is the transport's statement that the sender completed a TLS
// handshake with the first certificate of Chain. The chain has not been validated.
type CertificateProof struct {
	Chain []*x509.Certificate
	// Forwarded is set if the request came from a trusted proxy's address. Its connection may then carry the
	// requests of many clients, so it does not count for channel binding.
	Forwarded bool
}

// Kind implements Proof.
func (*CertificateProof) Kind() ProofKind { return MTLS }

// A DTLSProof is the transport's statement that the request came over a DTLS
// session whose handshake was completed with Key.
type DTLSProof struct {
	Key *Key
}

// Kind implements Proof.
func (*DTLSProof) Kind() ProofKind { return DTLS }

// An OSCOREProof is the transport's statement that the request was protected by a
// context whose master secret is Key.
type OSCOREProof struct {
	Key *Key
}

// Kind implements Proof.
func (*OSCOREProof) Kind() ProofKind { return OSCORE }

// A ProofChecker checks the proof that comes with a token request.
type ProofChecker interface {
	// ProvenKey returns the key that the authenticated client has shown to
	// hold, and consumes the proof. A refusal is an *Error.
	ProvenKey(ctx context.Context, clientID string, proof Proof, target Target) (*Key, error)
	// CheckHolder refuses unless the sender holds the key of token. The evidence
	// is the key that ProvenKey returned, or the request's certificate or signature.
	CheckHolder(ctx context.Context, token *Token, proven *Key, request *TokenRequest) error
}
