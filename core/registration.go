package core

import (
	"context"
	"slices"
	"strings"
	"time"
)

// A ClientText is metadata for people to read, such as client_name or tos_uri (RFC 7591 §2.2).
type ClientText struct {
	Name string
	// Language is a BCP 47 tag, or empty.
	Language string
	Value    string
}

// Text returns the client's text in the first of languages that it has. Otherwise it returns the one
// without a language, or failing that any.
func (c *Client) Text(name string, languages ...string) (best ClientText) {
	for _, text := range c.Texts {
		if text.Name != name {
			continue
		}
		if best.Name == "" || languageRank(text.Language, languages) < languageRank(best.Language, languages) {
			best = text
		}
	}
	return best
}

// languageRank is lower for a tag that suits the reader better. For the preferences de-CH and fr, the
// order is: de-CH, any other German, fr, any other French, no language, the rest.
func languageRank(tag string, preferred []string) int {
	for i, wanted := range preferred {
		if strings.EqualFold(tag, wanted) {
			return 2 * i
		}
		if tag != "" && strings.EqualFold(primaryLanguage(tag), primaryLanguage(wanted)) {
			return 2*i + 1
		}
	}
	if tag == "" {
		return 2 * len(preferred)
	}
	return 2*len(preferred) + 1
}

func primaryLanguage(tag string) string {
	primary, _, _ := strings.Cut(tag, "-")
	return primary
}

// ResponseTypes returns those that go with the client's grants, sorted (RFC 7591 §2.1).
func (c *Client) ResponseTypes() []string {
	types := []string{}
	if slices.Contains(c.Grants, AuthorizationCode) {
		types = append(types, "code")
	}
	if slices.Contains(c.Grants, RegisteredJWT) {
		types = append(types, "code_jwtr")
	}
	return types
}

// A Registration is the extra data of a client that has registered itself (RFC 7591, RFC 7592).
type Registration struct {
	// TokenHash is that of its registration access token.
	TokenHash SecretHash
	Issued    time.Time
	// Cap and GrantCap are the most that an update may ask for. An empty GrantCap allows all.
	Cap      []Allowance
	GrantCap []GrantType
	// Statement is its software statement, and KeySet its jwks, as they were sent.
	Statement, KeySet           string
	StatementIssuer             string
	Contacts                    []string
	SoftwareID, SoftwareVersion string
}

// An Enrolment is what an initial access token allows (RFC 7591 §3).
type Enrolment struct {
	Hash    SecretHash
	Allowed []Allowance
	// Grants, unless it is empty, lists the only ones that its clients may have.
	Grants  []GrantType
	Uses    int
	Expires time.Time
}

// A RegistrationRequest registers a client, or replaces its metadata.
type RegistrationRequest struct {
	// Token is the initial access token, or for an update the registration access token.
	Token string
	// Wanted holds the metadata. The values in a software statement have already replaced those of
	// the request. For an update it also has the ID.
	Wanted        *Client
	Scope         Scope
	ResponseTypes []string
	// Statement is nil if there is none.
	Statement *SealedAssertion
	// Origin is the network address of the sender.
	Origin string
	// Secret is the client_secret that an update repeats.
	Secret string
}

// A NewClient has the secrets that are handed out once.
type NewClient struct {
	Client        *Client
	Secret, Token string
}

// A Registrar lets clients register themselves. A refusal is an *Error.
type Registrar interface {
	Register(ctx context.Context, request *RegistrationRequest) (*NewClient, error)
	ReadRegistration(ctx context.Context, clientID, token string) (*Client, error)
	UpdateRegistration(ctx context.Context, request *RegistrationRequest) (*NewClient, error)
	DeleteRegistration(ctx context.Context, clientID, token string) error
}

// A RegistrationStore keeps the clients that register themselves. Its writes
// are durable when they return. It must be safe for concurrent use.
type RegistrationStore interface {
	// Enrolment returns ErrNotFound for one that is unknown or used up.
	Enrolment(ctx context.Context, hash SecretHash) (*Enrolment, error)
	// Enrol adds client and, if enrolment is not nil, consumes one of its uses, in one atomic step.
	// With no use left the error is ErrNotFound.
	Enrol(ctx context.Context, client *Client, enrolment *Enrolment, mostClients int) error
	// ReplaceClient and Unenrol return ErrNotFound unless the stored client has the same Seed.
	ReplaceClient(ctx context.Context, client *Client) error
	// Unenrol deletes a client, and leaves revoking its tokens to the caller.
	Unenrol(ctx context.Context, client *Client) error
}
