// Package client gets key-bound access tokens, keeps and renews them, and proves
// possession of their keys over HTTP and CoAP.
//
// Most programs fill in a [Config], call [New], and send their requests through [Client.HTTP], [Client.CoAP] or
// [Client.Observe]. You can ignore [Token] unless you want to inspect or revoke one, and [Carrier] unless a
// signed request must travel outside the Authorization header.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/cached"
	"github.com/edgeauth/edgeauth/internal/fetch"
)

// Config describes one client of one resource server. ClientID is required,
// and a way to the issuer: Issuer with ClientSecret or a certificate in TLS, or
// CoAPTokenURL with PSK, or both.
type Config struct {
	ClientID string
	// Issuer is the https URL whose metadata names the token endpoint.
	Issuer       string
	ClientSecret string
	// CoAPTokenURL is that of the token endpoint: coaps for DTLS, or coap for OSCORE.
	CoAPTokenURL string
	PSK          []byte

	// Audience or Resource names the resource server. Without them and without
	// Scope, the issuer grants all that the client may have at its only audience.
	Audience string
	Resource string
	Scope    core.Scope

	// Proof is how HTTP requests prove their token: one of [ProofKinds]. It defaults to core.DPoP.
	Proof core.ProofKind
	// Key signs the proofs. Without it, DPoP uses a fresh ES256 key, and for
	// core.PoP and core.Jpop the issuer makes one for Algorithm, by default HS256.
	Key       *core.Key
	Algorithm core.Algorithm
	// DecryptionKey is the private half of the client's registered encryption key.
	DecryptionKey *core.Key
	// BindChannel ties each signed proof to its TLS connection (RFC 9266).
	BindChannel bool
	// SignedHeaders are covered by a signed request, beside Content-Type, where it has them.
	SignedHeaders []string
	// Carrier is where a signed request travels. It defaults to the Authorization header.
	Carrier Carrier

	// AuthzInfoURL, if set, is the coap URL to which tokens are posted before a
	// DTLS handshake. By default a token with a symmetric key travels in the
	// handshake, and any other goes to /authz-info at the server's port 5683.
	AuthzInfoURL string
	// DTLSKey, if set, is the client's registered key. DTLS with resource servers
	// then uses it in place of a symmetric one, and knows them by rs_cnf.
	DTLSKey *core.Key
	// AckTimeout is CoAP's ACK_TIMEOUT (RFC 7252 §4.8). It defaults to 2 s.
	AckTimeout time.Duration
	// TLS configures HTTPS, for instance with a node's ca.pem in RootCAs, and
	// the client's certificate for core.MTLS.
	TLS *tls.Config
	// Now defaults to time.Now.
	Now func() time.Time
}

// A Client is safe for concurrent use.
type Client struct {
	config    Config
	transport *http.Transport
	// dpopNonces come from DPoP-Nonce headers, and challengeNonces from the challenges for the client's kind of proof.
	dpopNonces, challengeNonces nonces
	metadata                    cached.Value[fetch.Metadata]
	// httpToken is bound as Proof demands, and the others as their profiles do.
	httpToken   cached.Value[*Token]
	coapTokens  profileTokens
	clientNonce atomic.Pointer[[]byte]
	sessions    sessions
}

// A Token is an access token with the key that proves it.
type Token struct {
	// Value is what the issuer sent: over HTTP text, over CoAP bytes.
	Value []byte
	Type  core.TokenType
	// Key is nil for a token that is bound to a certificate, or to nothing.
	Key *core.Key
	// ResourceKey is the resource server's public key, if the issuer sent it (rs_cnf).
	ResourceKey *core.Key
	Scope       core.Scope
	Expires     time.Time

	// material is the whole cnf that came with Key.
	material core.Confirmation
	// isUpdate marks a token that only names its key, and so sets up no association.
	isUpdate bool
}

// New checks config and returns its Client. It sends nothing yet.
func New(config Config) (*Client, error) {
	config.Proof = cmp.Or(config.Proof, core.DPoP)
	if err := config.check(); err != nil {
		return nil, err
	}
	if config.Key == nil && config.prover().tokenType == core.TokenTypeDPoP {
		key, err := core.GenerateKey("", cmp.Or(config.Algorithm, core.ES256))
		if err != nil {
			return nil, err
		}
		config.Key = key
	}
	for _, key := range []*core.Key{config.Key, config.DTLSKey} {
		if key != nil && (key.Signer() == nil || !key.Algorithm().IsSignature()) {
			return nil, errors.New("the client's key must be a private key for signing")
		}
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSClientConfig:     config.TLS.Clone(),
		ForceAttemptHTTP2:   true,
		TLSHandshakeTimeout: 10 * time.Second,
		IdleConnTimeout:     90 * time.Second,
		MaxIdleConnsPerHost: 32,
		// A request with "Expect: 100-continue" keeps its body back, so that it can be repeated after a challenge.
		ExpectContinueTimeout: 5 * time.Second,
	}
	return &Client{config: config, transport: transport}, nil
}

func (c *Config) hasCertificate() bool {
	return c.TLS != nil && (len(c.TLS.Certificates) > 0 || c.TLS.GetClientCertificate != nil)
}

func (c *Config) reachesHTTP() bool {
	return c.Issuer != "" && (c.ClientSecret != "" || c.hasCertificate())
}

func (c *Config) reachesCoAP() bool { return c.CoAPTokenURL != "" && len(c.PSK) > 0 }

func (c *Config) check() error {
	reachesIssuer := c.reachesHTTP() || c.reachesCoAP()
	if c.ClientID == "" || !reachesIssuer {
		return errors.New("a client needs its ID, and an issuer with a secret or a certificate, " +
			"or a CoAP token URL with a PSK")
	}
	if c.AckTimeout != 0 && c.AckTimeout < time.Millisecond {
		return errors.New("AckTimeout must be a millisecond or more")
	}
	if err := c.checkProof(); err != nil {
		return err
	}
	return errors.Join(
		checkURL(c.Issuer, "https"),
		checkURL(c.CoAPTokenURL, "coaps", "coap"),
		checkURL(c.AuthzInfoURL, "coap"),
	)
}

// checkProof checks the settings of proofs over HTTP.
func (c *Config) checkProof() error {
	prover, known := provers[c.Proof]
	if !known {
		return fmt.Errorf("the proof is %q, and over HTTP must be one of %v",
			c.Proof, slices.Sorted(maps.Keys(provers)))
	}
	if prover.needsCertificate && !c.hasCertificate() {
		return fmt.Errorf("the proof %s needs a client certificate", c.Proof)
	}
	if c.Carrier == "" || c.Carrier == InHeader {
		return nil
	}
	isKnownCarrier := c.Carrier == InQuery || c.Carrier == InForm
	if c.Proof != core.PoP || !isKnownCarrier {
		return errors.New("only a signed request can travel outside the header, in the query or in a form")
	}
	if c.BindChannel {
		return errors.New("a proof that is bound to its channel must travel in the header")
	}
	return nil
}

// checkURL checks that text is empty, or a URL with one of the schemes.
func checkURL(text string, schemes ...string) error {
	if text == "" {
		return nil
	}
	u, err := url.Parse(text)
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" {
		return fmt.Errorf("%q must be a URL that starts with %s://", text, strings.Join(schemes, ":// or "))
	}
	return nil
}

// HTTP returns an http.Client whose Transport is c.
func (c *Client) HTTP() *http.Client { return &http.Client{Transport: c} }

// HTTPToken returns the token that HTTP requests now use, and gets one if need be.
// The issuer's refusal is a *core.Error.
func (c *Client) HTTPToken(ctx context.Context) (*Token, error) {
	return c.token(ctx, &c.httpToken, func() (*Token, error) { return c.tokenOverHTTP(ctx) })
}

// token returns the cached token, or fetches one. It renews a token shortly before it expires: by a tenth of its
// lifetime, but at most a minute.
func (c *Client) token(ctx context.Context, cache *cached.Value[*Token], fetch func() (*Token, error)) (*Token, error) {
	return cache.Get(ctx, c.config.Now, func() (*Token, time.Time, error) {
		token, err := fetch()
		if err != nil {
			return nil, time.Time{}, fmt.Errorf("getting a token: %w", err)
		}
		margin := min(token.Expires.Sub(c.config.Now())/10, time.Minute)
		return token, token.Expires.Add(-margin), nil
	})
}

// newToken checks what both transports' responses have in common. The lifetime counts from asked.
func (c *Client) newToken(value []byte, expiresIn int64, scope string, asked time.Time) (*Token, error) {
	const tenYears = 10 * 365 * 24 * 3600
	if len(value) == 0 || expiresIn <= 0 || expiresIn > tenYears {
		return nil, errors.New("the response has no access_token or no usable expires_in") // RFC 9200 §5.10.4
	}
	granted, err := core.ParseScope(scope)
	if err != nil {
		return nil, err
	}
	if granted == nil {
		granted = c.config.Scope // RFC 6749 §5.1
	}
	return &Token{Value: value, Scope: granted, Expires: asked.Add(time.Duration(expiresIn) * time.Second)}, nil
}

// Close ends the client's CoAP associations and idle connections.
func (c *Client) Close() error {
	c.transport.CloseIdleConnections()
	c.sessions.closeAll()
	return nil
}
