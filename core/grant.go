package core

import (
	"context"
	"crypto/x509"
	"time"
)

// A GrantType is a value of the grant_type parameter.
type GrantType string

// The grants of RFC 6749, 8628, 7523, 7522 and 8693, and of draft-sakimura-oauth-rjwtprof.
const (
	ClientCredentials GrantType = "client_credentials"
	AuthorizationCode GrantType = "authorization_code"
	RefreshToken      GrantType = "refresh_token"
	DeviceCode        GrantType = "urn:ietf:params:oauth:grant-type:device_code"
	JWTBearer         GrantType = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	SAMLBearer        GrantType = "urn:ietf:params:oauth:grant-type:saml2-bearer"
	TokenExchange     GrantType = "urn:ietf:params:oauth:grant-type:token-exchange"
	RegisteredJWT     GrantType = "urn:ietf:params:oauth:grant-type:jwt-registered"
)

// A Credential is how a client says who it is. The issuer knows the types in
// this package, and refuses any other.
type Credential interface {
	ClaimedID() string
}

// A SecretCredential is a client's password (RFC 6749 §2.3.1). A public client's is empty.
type SecretCredential struct {
	ClientID string
	Secret   string
	// Basic is set if it came in the Authorization header.
	Basic bool
}

// ClaimedID implements Credential.
func (c SecretCredential) ClaimedID() string { return c.ClientID }

// A PSKCredential is the identity and key with which a client set up DTLS or
// OSCORE. A session can outlive its client, so the issuer checks it anew each time.
type PSKCredential struct {
	ClientID string
	PSK      []byte
}

// ClaimedID implements Credential.
func (c PSKCredential) ClaimedID() string { return c.ClientID }

// A CertificateCredential is the chain with which a client completed its TLS
// handshake (RFC 8705 §2). Nobody has validated it.
type CertificateCredential struct {
	ClientID string
	Chain    []*x509.Certificate
}

// ClaimedID implements Credential.
func (c CertificateCredential) ClaimedID() string { return c.ClientID }

// An AssertionCredential follows RFC 7521 §4.2. ClientID may be empty.
type AssertionCredential struct {
	ClientID  string
	Format    AssertionFormat
	Assertion string
}

// ClaimedID implements Credential.
func (c AssertionCredential) ClaimedID() string { return c.ClientID }

// GrantParameters are those that only some grants have.
type GrantParameters struct {
	Code, RedirectURI, Verifier string
	RefreshToken, DeviceCode    string
	Assertion                   string
	// CodeSignature covers Code, in Registered JWT.
	CodeSignature *Signature
	// Subject, Actor and RequestedType follow RFC 8693 §2.1.
	Subject, Actor TypedToken
	RequestedType  string
	// SignedRequest shows that the sender holds the key of the token that it names.
	SignedRequest *PoPProof
}

// A TypedToken is a token with its identifier of RFC 8693 §3.
type TypedToken struct{ Value, Type string }

// A TokenRequest is a request to the token endpoint, from any transport.
type TokenRequest struct {
	Grant      GrantType
	Credential Credential
	GrantParameters
	// Audiences and Resources are the names and URIs of the wanted resource server.
	Audiences []string
	Resources []string
	// Aud is either, as revision 01 of the key distribution draft asks, with errors of its own.
	Aud   string
	Scope Scope
	// Type and Algorithms, if set, are what the client can use. The likeliest algorithm comes first.
	Type       TokenType
	Algorithms []Algorithm
	// Proof, if there is one, was made for Target and shows the key to bind.
	Proof  Proof
	Target Target
	// Confirmation is the key that the client asks to have bound (req_cnf).
	Confirmation *Confirmation
	// Chain is what the client showed in its TLS handshake, if anything.
	Chain []*x509.Certificate
	// MayBeProxyCertificate is set if Chain came from a trusted proxy's address, and so may be the proxy's own. It
	// then binds only the tokens of a client that the operator has registered to authenticate with it.
	MayBeProxyCertificate bool
	// Constrained is set for a request in CBOR, whose defaults differ.
	Constrained bool
	// Profile is the ACE profile that the client insists on, if any.
	Profile Profile
	// UsualProfile is that of the channel, for when nobody insists on one. It defaults to CoAPDTLS.
	UsualProfile Profile
	// Transport and Remote are for the [Event].
	Transport, Remote string
	// ClientNonce goes into the token.
	ClientNonce []byte
}

// A TokenType tells a client how to present its token.
type TokenType string

// The token types.
const (
	TokenTypeDPoP TokenType = "DPoP"
	// TokenTypeBearer is also that of a token bound to a certificate (RFC 8705 §3).
	TokenTypeBearer     TokenType = "Bearer"
	TokenTypePoP        TokenType = "pop"
	TokenTypeRegistered TokenType = "Registered"
)

// A TokenResponse is an issued token and what its client needs to use it.
type TokenResponse struct {
	// Token is raw: binary for a CWT, and else text.
	Token    []byte
	Format   Format
	Type     TokenType
	Lifetime time.Duration
	Scope    Scope
	Profile  Profile
	// Algorithm is what a pop token's key is for, where the issuer knows.
	Algorithm Algorithm
	// Key is set if the issuer made the token's key: a secret one, or a private one.
	Key *Key
	// EncryptKeyTo is the client's key under which a transport that can should send Key.
	EncryptKeyTo *Key
	// ResourceKey is the resource server's public key (rs_cnf).
	ResourceKey  *Key
	RefreshToken string
	// IssuedType is set for an exchange (RFC 8693 §2.2.1).
	IssuedType string
}

// A TokenIssuer answers token requests. Transports take this interface, so that
// a resource server links no issuer.
type TokenIssuer interface {
	// Issue returns an *Error for a refusal.
	Issue(ctx context.Context, request *TokenRequest) (*TokenResponse, error)
}
