package core

import (
	"context"
	"slices"
	"time"
)

// A Policy is what a resource demands of a request. The zero value admits any valid token with a
// valid proof, unless its scope has only permissions for other paths; see [Scope.Check].
type Policy struct {
	Scope Scope
	// AnyScope admits a token whatever its scope says.
	AnyScope bool
	// Proofs, unless it is empty, lists the only kinds that the resource takes.
	Proofs []ProofKind
	// BearerClients may send a bearer token, even if the server allows none elsewhere. They are IDs at the verifier's
	// own issuer.
	BearerClients []string
	// SignedHeaders must be covered by a signed request. Other kinds of proof
	// rely on TLS for that; to rule them out, set Proofs.
	SignedHeaders []string
	// AllowUnsignedContent lets a signed request leave out query parameters and its body.
	AllowUnsignedContent bool
	// BindChannel demands a proof that is tied to the connection that it came over.
	BindChannel bool
}

// Takes reports whether the policy allows a kind of proof.
func (p *Policy) Takes(kind ProofKind) bool {
	if p.BindChannel && kind == Bearer {
		return false
	}
	return len(p.Proofs) == 0 || slices.Contains(p.Proofs, kind)
}

// A Target is what a request is aimed at, and how it got there.
type Target struct {
	Policy
	Method string
	// URLs are the names under which a client may know the resource. They come
	// from the server's configuration, never from the request alone.
	URLs []string
	// LocalPart returns the path and the query, percent-encoded.
	LocalPart func() string
	// Exposed is set if the request crossed a network without encryption.
	Exposed bool
	// Message is nil where the transport has nothing that a proof could cover.
	Message Message
}

// A Message gives the parts of an HTTP request that a proof can cover. Each
// leaves out the proof itself. They are read only when a proof calls for them.
type Message interface {
	// Query is still percent-encoded.
	Query() string
	Header(name string) []string
	Body() ([]byte, error)
	// Channel returns the TLS exporter value (RFC 9266), or nil.
	Channel() []byte
}

// Access is what an admitted request may do, and on whose behalf.
// Its slices are shared with other requests and must not be changed.
type Access struct {
	// Subject and ClientID are unique only together with Issuer.
	Issuer   string
	Subject  string
	ClientID string
	Scope    Scope
	Expires  time.Time
	Format   Format
	Proof    ProofKind
	// If Provenance has a SubjectIssuer, Subject is unique only together with that too.
	Provenance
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
