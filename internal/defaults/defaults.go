// Package defaults has each default that more than one package needs.
// docs/configuration.md says what they limit.
package defaults

import "time"

// Tokens and proofs.
const (
	TokenLifetime     = time.Hour
	RefreshLifetime   = 30 * 24 * time.Hour
	RefreshGrace      = 30 * time.Second
	NonceLifetime     = 5 * time.Minute
	ProofAge          = time.Minute
	ClockAhead        = 30 * time.Second
	EnrolmentLifetime = 24 * time.Hour
	TokenBytes        = 8 << 10
	SAMLBytes         = 256 << 10
)

// The tables of the issuer and the verifier.
const (
	RegisteredClients = 10_000
	PasswordHashes    = 1
	HeldTokens        = 20_000
	CachedTokens      = 12_000
	RememberedProofs  = 200_000
	KeyTableBytes     = 24 << 20
)

// HTTP, as a server and as a client of other issuers.
const (
	HTTPBodyBytes    = 64 << 10
	SignedBodyBytes  = 1 << 20
	StreamCheck      = 5 * time.Second
	FetchBytes       = 64 << 10
	FetchTimeout     = 5 * time.Second
	IntrospectionAge = 10 * time.Second
)

// The commands "request" and "proxy".
const (
	RequestTimeout = 30 * time.Second
	ProxyListen    = "127.0.0.1:8081"
)

// CoAP.
const (
	CoAPPort       = "5683"
	CoAPSPort      = "5684"
	CoAPBodyBytes  = 16 << 10
	CoAPPlainPeers = 1024
	DTLSSessions   = 20_000
	DTLSHandshakes = 1024
	DTLSIdle       = time.Hour
	OSCOREContexts = 20_000
)
