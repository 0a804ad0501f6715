// Package client gets key-bound access tokens, keeps and renews them, and proves
// possession of their keys over HTTP and CoAP.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// Config describes one client of one resource server. ClientID is required,
// with either Issuer and ClientSecret, or CoAPTokenURL and PSK, or all four.
type Config struct {
	ClientID string
	// Issuer is the https URL whose metadata names the token endpoint.
	Issuer       string
	ClientSecret string
	// CoAPTokenURL is the coaps URL of the token endpoint.
	CoAPTokenURL string
	PSK          []byte

	// Audience or Resource names the resource server. Without them and without
	// Scope, the issuer grants all that the client may have at its only audience.
	Audience string
	Resource string
	Scope    core.Scope

	// Key signs DPoP proofs. By default it is a fresh ES256 key.
	Key *core.Key
	// AuthzInfoURL, if set, is the coap URL to which tokens are posted before a
	// DTLS handshake. By default the token travels in the handshake.
	AuthzInfoURL string
	// TLS configures HTTPS, for instance with a node's ca.pem in RootCAs.
	TLS *tls.Config
	// Now defaults to time.Now.
	Now func() time.Time
}

// A Client is safe for concurrent use.
type Client struct {
	config    Config
	transport *http.Transport
	nonces    nonces
	endpoint  cached[string]
	// httpToken is bound to the client's key, and coapToken to a symmetric one.
	httpToken cached[*Token]
	coapToken cached[*Token]
	sessions  sessions
}

// A Token is an access token with the key that proves it.
type Token struct {
	// Value is what the issuer sent: over HTTP text, over CoAP bytes.
	Value   []byte
	Type    core.TokenType
	Key     *core.Key
	Scope   core.Scope
	Expires time.Time
}

// New checks config and returns its Client. It sends nothing yet.
func New(config Config) (*Client, error) {
	overHTTP, overCoAP := config.Issuer != "" && config.ClientSecret != "", config.CoAPTokenURL != "" && len(config.PSK) > 0
	if config.ClientID == "" || !overHTTP && !overCoAP {
		return nil, errors.New("a client needs its ID, and an issuer with a secret or a CoAP token URL with a PSK")
	}
	err := errors.Join(checkURL(config.Issuer, "https"), checkURL(config.CoAPTokenURL, "coaps"), checkURL(config.AuthzInfoURL, "coap"))
	if config.Key == nil && err == nil {
		config.Key, err = core.GenerateKey("", core.ES256)
	}
	if err != nil {
		return nil, err
	}
	if config.Key.Signer() == nil {
		return nil, errors.New("the client's key must be a private key")
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Client{config: config, transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: config.TLS.Clone(), ForceAttemptHTTP2: true,
		TLSHandshakeTimeout: 10 * time.Second, IdleConnTimeout: 90 * time.Second,
	}}, nil
}

// checkURL lets an empty URL pass.
func checkURL(text, scheme string) error {
	if u, err := url.Parse(text); text != "" && (err != nil || u.Scheme != scheme || u.Hostname() == "") {
		return fmt.Errorf("%q must be a URL that starts with %s://", text, scheme)
	}
	return nil
}

// HTTP returns an http.Client whose Transport is c.
func (c *Client) HTTP() *http.Client { return &http.Client{Transport: c} }

// HTTPToken returns the token that HTTP requests now use, and gets one if need be.
// The issuer's refusal is a *core.Error.
func (c *Client) HTTPToken(ctx context.Context) (*Token, error) {
	return c.token(ctx, &c.httpToken, func() (*Token, error) { return c.tokenOverHTTP(ctx, c.config.Key) })
}

// CoAPToken is HTTPToken for CoAP requests. It asks over CoAP if it can, and else over HTTPS.
func (c *Client) CoAPToken(ctx context.Context) (*Token, error) {
	return c.token(ctx, &c.coapToken, func() (*Token, error) {
		if c.config.CoAPTokenURL != "" && len(c.config.PSK) > 0 {
			return c.tokenOverCoAP(ctx)
		}
		return c.tokenOverHTTP(ctx, nil)
	})
}

// token renews a token when a tenth of its life is left, and at most a minute.
func (c *Client) token(ctx context.Context, cache *cached[*Token], fetch func() (*Token, error)) (*Token, error) {
	return cache.get(ctx, c.config.Now, func() (*Token, time.Time, error) {
		token, err := fetch()
		if err != nil {
			return nil, time.Time{}, fmt.Errorf("getting a token: %w", err)
		}
		return token, token.Expires.Add(-min(token.Expires.Sub(c.config.Now())/10, time.Minute)), nil
	})
}

// newToken checks what both transports' responses have in common. The lifetime counts from asked.
func (c *Client) newToken(value []byte, expiresIn int64, scope string, asked time.Time) (*Token, error) {
	const tenYears = 10 * 365 * 24 * 3600
	if len(value) == 0 || expiresIn <= 0 || expiresIn > tenYears {
		return nil, errors.New("the response has no access_token or no usable expires_in") // RFC 9200 §5.10.4
	}
	granted, err := core.ParseScope(scope)
	if granted == nil {
		granted = c.config.Scope // RFC 6749 §5.1
	}
	return &Token{Value: value, Scope: granted, Expires: asked.Add(time.Duration(expiresIn) * time.Second)}, err
}

// Close ends the client's DTLS sessions and idle connections.
func (c *Client) Close() error {
	c.transport.CloseIdleConnections()
	c.sessions.closeAll()
	return nil
}
