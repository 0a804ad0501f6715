package core

import (
	"context"
	"time"
)

// An AuthorizationRequest asks a person for access (RFC 6749 §4.1.1, RFC 8628 §3.1).
// Nothing in it has been checked.
type AuthorizationRequest struct {
	ClientID, ResponseType, ResponseMode, RedirectURI, State, Scope string
	Audiences, Resources                                            []string
	Challenge, ChallengeMethod                                      string
	// DPoPKey is dpop_jkt (RFC 9449 §10).
	DPoPKey string
	// Grant and PublicKey are those of Registered JWT.
	Grant     GrantType
	PublicKey *Key
	// Pushed is the request_uri of a pushed request, which replaces every other field but ClientID.
	Pushed string
	// Object returns a request object, which replaces them likewise. If ByReference is set, calling
	// Object fetches a URL.
	Object      func(context.Context) (*RequestObject, error)
	ByReference bool
	// Origin is the sender's network address, which the rate limit for unauthenticated clients uses.
	Origin string
}

// PushedPrefix starts the request_uri of a pushed request (RFC 9126 §2.2).
const PushedPrefix = "urn:ietf:params:oauth:request_uri:"

// A RequestObject is a signed request (RFC 9101).
type RequestObject struct {
	Sealed  *SealedAssertion
	Request *AuthorizationRequest
}

// Terms are an authorization request that has passed its checks. Whoever holds
// them between two calls must keep them from being read or changed.
type Terms struct {
	ClientID   string
	ClientSeed []byte
	Allowed    []Allowance
	// RedirectURI is empty for a device. RedirectImplied is set if the request left it out.
	RedirectURI     string
	RedirectImplied bool
	State           string
	// Challenge is the S256 one, whichever method the client used.
	Challenge string
	DPoPKey   string
	// Key is the Client JWK of Registered JWT.
	Key *Key `json:"-"`
	// GrantID is set if the request is already stored, and UserCode if it is a device's.
	GrantID, UserCode string
	// DecisionID is chosen at random when the terms are shown to a person. It becomes the ID of the
	// grant if the request is not stored, so the same page cannot be used for a second decision.
	DecisionID string
	// LastSignOut identifies the person's latest sign-out at the time when DecisionID was chosen.
	LastSignOut []byte
	// Disclosure is nil until the terms have been prepared for a person.
	Disclosure *Disclosure
}

// A Disclosure is what a person is told beside the scope that a client asks for. The grant is
// held to it, even if the client or a resource server is allowed more later.
type Disclosure struct {
	// Refresh is set if the client gets a refresh token.
	Refresh bool
	// Onward is what resource servers can get by exchanging the grant's tokens.
	Onward []Allowance
}

// TimeToDecide is how long a person has to allow or deny a request, and so how long Terms may be held.
const TimeToDecide = 15 * time.Minute

// A Prompt is what a person is shown.
type Prompt struct {
	Terms
	Client *Client
}

// A Person has signed in. Seed is the local user's, and empty after an embedder's login.
type Person struct {
	Name string
	Seed []byte
}

// An Approval is what goes back to a redirect URI. A device's is empty.
type Approval struct {
	Code string
	// Assertion is the Registered JWT.
	Assertion string
}

// A DirectRequest is an authorization request that a client sends itself, not through a browser.
type DirectRequest struct {
	*AuthorizationRequest
	Credential Credential
	// Proof, if there is one, was made for Target.
	Proof  Proof
	Target Target
}

// DeviceCodes follow RFC 8628 §3.2.
type DeviceCodes struct {
	DeviceCode, UserCode string
	Lifetime, Interval   time.Duration
}

// An Authorizer runs the grants that need a person. A refusal is an *Error.
type Authorizer interface {
	// Push stores a request, and returns its request_uri (RFC 9126).
	Push(ctx context.Context, request DirectRequest) (uri string, lifetime time.Duration, err error)
	StartDevice(ctx context.Context, request DirectRequest) (*DeviceCodes, error)
	// Review checks a request. With a refusal, it returns a Prompt only if the refusal may go to its RedirectURI.
	Review(ctx context.Context, request *AuthorizationRequest) (*Prompt, error)
	ReviewDevice(ctx context.Context, userCode, origin string) (*Prompt, error)
	// SignIn checks a local user's password.
	SignIn(ctx context.Context, name, password, origin string) (Person, error)
	// Prompt returns terms, reduced to what the client may have now. If person is not nil, their
	// permissions limit the terms too.
	Prompt(ctx context.Context, terms Terms, person *Person) (*Prompt, error)
	Approve(ctx context.Context, terms Terms, person Person) (Approval, error)
	Deny(ctx context.Context, terms Terms, person Person) error
}

// A User can sign in with a password.
type User struct {
	Name string
	// Seed is random, and sets the user apart from any other that has had the name.
	Seed []byte
	// PasswordHash is an Argon2id hash as a PHC string.
	PasswordHash string
	// Allowed, unless it is empty, is the most that the user can give a client.
	Allowed []Allowance
}

// A UserSource looks users up. It must be safe for concurrent use.
type UserSource interface {
	User(ctx context.Context, name string) (*User, error)
}
