package core

import (
	"context"
	"time"
)

// A GrantType is a value of the grant_type parameter.
type GrantType string

// ClientCredentials is the grant of RFC 6749 §4.4.
const ClientCredentials GrantType = "client_credentials"

// A Credential is how a client says who it is. The issuer knows the types in
// this package, and refuses any other.
type Credential interface {
	ClaimedID() string
}

// A SecretCredential is a client's password (RFC 6749 §2.3.1).
type SecretCredential struct {
	ClientID string
	Secret   string
}

// ClaimedID implements Credential.
func (c SecretCredential) ClaimedID() string { return c.ClientID }

// A PSKCredential is the identity and key with which a client completed its
// handshake. A session can outlive its client, so the issuer checks it anew each time.
type PSKCredential struct {
	ClientID string
	PSK      []byte
}

// ClaimedID implements Credential.
func (c PSKCredential) ClaimedID() string { return c.ClientID }

// A TokenRequest is a request to the token endpoint, from any transport.
type TokenRequest struct {
	Grant      GrantType
	Credential Credential
	// Audiences and Resources are the names and URIs of the wanted resource server.
	Audiences []string
	Resources []string
	Scope     Scope
	// Proof, if there is one, was made for Target and shows the key to bind.
	Proof  Proof
	Target Target
	// Confirmation is the key that the client asks to have bound (req_cnf).
	Confirmation *Confirmation
	// Constrained is set for a request over CoAP, whose defaults differ.
	Constrained bool
	// Profile is the ACE profile that the client insists on, if any.
	Profile Profile
}

// A TokenType tells a client how to present its token.
type TokenType string

// The token types.
const (
	TokenTypeDPoP TokenType = "DPoP"
	TokenTypePoP  TokenType = "pop"
)

// A TokenResponse is an issued token and what its client needs to use it.
type TokenResponse struct {
	// Token is raw: text for a JWT, binary for a CWT.
	Token    []byte
	Format   Format
	Type     TokenType
	Lifetime time.Duration
	Scope    Scope
	Profile  Profile
	// Key is set if the issuer made the token's key.
	Key *Key
}

// A TokenIssuer answers token requests. Transports take this interface, so that
// a resource server links no issuer.
type TokenIssuer interface {
	// Issue returns an *Error for a refusal.
	Issue(ctx context.Context, request *TokenRequest) (*TokenResponse, error)
}
