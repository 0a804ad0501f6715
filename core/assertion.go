package core

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"
)

// An AssertionFormat is an encoding of assertions (RFC 7521).
type AssertionFormat string

// The formats of RFC 7523 and RFC 7522.
const (
	JWTAssertion  AssertionFormat = "jwt"
	SAMLAssertion AssertionFormat = "saml2"
)

// An AssertionReader decodes one format. It must be safe for concurrent use.
type AssertionReader interface {
	Format() AssertionFormat
	Read(text string) (*SealedAssertion, error)
}

// A SealedAssertion is an assertion whose signature has not been verified. It shows only what is
// needed to find the key, and none of that can be trusted yet.
type SealedAssertion struct {
	Issuer, Subject, KeyID string
	// Open verifies the signature with key, and returns what it covers, or ErrOtherKey.
	Open func(key *Key) (*Assertion, error)
}

// ErrOtherKey says that a signature does not verify under a key.
var ErrOtherKey = errors.New("the signature does not verify")

// An Assertion is what an issuer has signed about a subject. Absent members are zero.
type Assertion struct {
	// ID is never empty: if the assertion has none, it is a hash of what was signed.
	ID, Issuer, Subject string
	// Type is a JWT's typ, in lower case and without "application/".
	Type string
	// Each group of Audiences must name the receiver.
	Audiences                    [][]string
	IssuedAt, NotBefore, Expires time.Time
	// Deliveries are SAML's bearer confirmations, one of which must hold. A JWT has none.
	Deliveries []Delivery
	// Scope is not nil if the assertion limits its subject's scope.
	Scope        Scope
	Actors       []Actor
	MayAct       Actor
	Confirmation Confirmation
	// ClaimNames lists the claims of a JWT that are not null.
	ClaimNames []string
}

// A Delivery says where and when an assertion may be presented.
// The zero value allows any place and time.
type Delivery struct {
	Recipient          string
	NotBefore, Expires time.Time
}

// An Actor acts on behalf of a token's subject (RFC 8693 §4.1). Issuer is empty if it is the token's.
type Actor struct {
	Subject string `json:"sub"`
	Issuer  string `json:"iss,omitempty"`
}

// MaxActors bounds a chain of delegation, and MaxSubjectBytes the name of a subject.
const (
	MaxActors       = 8
	MaxSubjectBytes = 256
)

// A TrustedIssuer is an outside party whose assertions earn tokens, or whose software statements
// earn a registration.
type TrustedIssuer struct {
	Name      string
	Keys      []*Key
	KeySetURL string
	// Allowed is the most that its subjects and its software may get.
	Allowed []Allowance
	// Aliases are what it calls this server, beside the server's own URLs.
	Aliases []string
	// Only, if set, is all that it is trusted for.
	Only TrustPurpose
	// Subjects, unless it is empty, has a pattern for each subject that it may vouch for.
	// A star matches any run of characters.
	Subjects []string
	// Reusable lets one of its JWTs be used any number of times until it expires.
	Reusable bool
	// Grants are what its software statements may register for, beside authorization_code.
	Grants []GrantType
}

// IsFor reports whether the issuer is trusted for a purpose.
func (t *TrustedIssuer) IsFor(purpose TrustPurpose) bool {
	isIncluded := t.Only == ForAssertions && purpose == ForClients
	return t.Only == "" || t.Only == purpose || isIncluded
}

// Admits reports whether the issuer may vouch for a subject.
func (t *TrustedIssuer) Admits(subject string) bool {
	matches := func(pattern string) bool { return matchesPattern(pattern, subject) }
	return len(t.Subjects) == 0 || slices.ContainsFunc(t.Subjects, matches)
}

// matchesPattern matches the whole text. Unlike in path.Match, a star also matches slashes
// and no other character is special, since subjects are often URLs.
func matchesPattern(pattern, text string) bool {
	literals := strings.Split(pattern, "*")
	if len(literals) == 1 {
		return text == pattern
	}
	last := len(literals) - 1
	rest, found := strings.CutPrefix(text, literals[0])
	if !found {
		return false
	}
	for _, literal := range literals[1:last] {
		_, rest, found = strings.Cut(rest, literal)
		if !found {
			return false
		}
	}
	return strings.HasSuffix(rest, literals[last])
}

// A TrustPurpose is one of the things that an issuer can be trusted for.
type TrustPurpose string

// The purposes.
const (
	// ForAssertions covers assertion grants and token exchange, and includes ForClients.
	ForAssertions TrustPurpose = "assertions"
	// ForClients covers only the authentication of clients that the operator has registered.
	ForClients TrustPurpose = "clients"
	// ForStatements covers software statements.
	ForStatements TrustPurpose = "statements"
)

// A TrustSource looks outside issuers up. It must be safe for concurrent use.
type TrustSource interface {
	TrustedIssuer(ctx context.Context, name string) (*TrustedIssuer, error)
}
