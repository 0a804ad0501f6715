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
// handshake (RFC 8705 §2). The chain has not been validated yet.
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

// GrantParameters are the parameters of a token request that only some grants have.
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
	// Aud is a name or a URI, as in revision 01 of the key distribution draft. It has error codes of its own.
	Aud   string
	Scope Scope
	// Type and Algorithms, if set, are what the client can use. The preferred algorithm comes first.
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
	// Constrained marks a request that follows ACE (RFC 9200). [TokenRequest.Policies] says what that changes.
	Constrained bool
	// Profile is the ACE profile that the client insists on, if any.
	Profile Profile
	// UsualProfile is the profile of the channel on which the request came. It applies if the request, the resource
	// and the client name no profile. It defaults to CoAPDTLS.
	UsualProfile Profile
	// Transport and Remote are for the [Event].
	Transport, Remote string
	// ClientNonce is the resource server's cnonce, which is copied into the token (RFC 9200 §5.3.1).
	ClientNonce []byte
}

// TokenPolicies are the rules in which token requests differ between protocols. The zero value is plain OAuth.
type TokenPolicies struct {
	// DefaultFormat is the token's format if the resource, the grant and the client name none. It defaults to JWT.
	DefaultFormat Format
	// NeedsProfile means that the token is for an ACE profile, even if the request names none. The token is then bound
	// to a key, and a req_cnf with only a kid can ask to update the access rights of an association.
	NeedsProfile bool
	// RegisteredKeysOnly binds a token to a public key only if the client has registered that key (RFC 9202 §3.2.1).
	// The issuer then generates no key pair.
	RegisteredKeysOnly bool
	// RefreshKeepsAudience limits a refresh token to the audience that it was issued for (RFC 9200 §5.8.1).
	RefreshKeepsAudience bool
	// BinaryToken means that the client receives the token as a byte string, whatever its format. That decides how the
	// token is hashed for the revocation list (RFC 9770 §4.2).
	BinaryToken bool
}

// Policies returns the rules that the request's protocol adds to those of OAuth. It alone reads Constrained.
func (r *TokenRequest) Policies() TokenPolicies {
	if !r.Constrained {
		return TokenPolicies{}
	}
	return TokenPolicies{
		DefaultFormat:        CWT,
		NeedsProfile:         true,
		RegisteredKeysOnly:   true,
		RefreshKeepsAudience: true,
		BinaryToken:          true,
	}
}

// A TokenType tells a client how to present its token.
type TokenType string

// The token types.
const (
	TokenTypeDPoP TokenType = "DPoP"
	// TokenTypeBearer is also the type of a token bound to a certificate (RFC 8705 §3).
	TokenTypeBearer     TokenType = "Bearer"
	TokenTypePoP        TokenType = "pop"
	TokenTypeRegistered TokenType = "Registered"
)

// A TokenResponse is an issued token and what its client needs to use it.
type TokenResponse struct {
	// Token is raw: binary for a CWT, and text otherwise.
	Token    []byte
	Format   Format
	Type     TokenType
	Lifetime time.Duration
	Scope    Scope
	Profile  Profile
	// Algorithm is the algorithm of a pop token's key, if the issuer knows it.
	Algorithm Algorithm
	// Key is set if the issuer generated the token's key. It is a symmetric or a private key.
	Key *Key
	// EncryptKeyTo, if set, is the client's public key. A transport encrypts Key to it, if its protocol allows that.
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
