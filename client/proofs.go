package client

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/url"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/authparam"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A prover is one way to get a token and to present it over HTTP.
type prover struct {
	// tokenType is the type of token to ask for, which also decides how the token gets its key; see tokenForm.
	tokenType core.TokenType
	// needsCertificate is set if the token is bound to the client's TLS certificate.
	needsCertificate bool
	// present adds the token and its proof to an attempt. channel is nil unless the proof is to cover it.
	present func(c *Client, a *attempt, token *Token, channel []byte) error
	// readChallenge, if set, sees each challenge of a 401. It reports whether the request only lacked a fresh nonce.
	readChallenge func(c *Client, server *url.URL, challenge authparam.Scheme) (needsNonce bool)
}

// provers has an entry for each of core.ProofKinds that HTTP can carry, except core.Registered. The token for that
// comes from a person's consent, and this package gets tokens by client credentials alone.
var provers = map[core.ProofKind]prover{
	core.DPoP:   {tokenType: core.TokenTypeDPoP, present: (*Client).presentDPoP},
	core.PoP:    {tokenType: core.TokenTypePoP, present: (*Client).presentPoP},
	core.Jpop:   {tokenType: core.TokenTypePoP, present: (*Client).presentJpop, readChallenge: (*Client).readJpop},
	core.MTLS:   {tokenType: core.TokenTypeBearer, present: (*Client).presentBearer, needsCertificate: true},
	core.Bearer: {tokenType: core.TokenTypeBearer, present: (*Client).presentBearer},
}

// ProofKinds lists the values that [Config.Proof] can have.
func ProofKinds() []core.ProofKind {
	var kinds []core.ProofKind
	for _, kind := range core.ProofKinds() {
		if _, found := provers[kind]; found {
			kinds = append(kinds, kind)
		}
	}
	return kinds
}

func (c *Config) prover() prover { return provers[c.Proof] }

// An attempt is a copy of the caller's request, with the body in memory if a proof has to cover it.
type attempt struct {
	*http.Request
	body []byte
}

func (a *attempt) method() string { return cmp.Or(a.Method, http.MethodGet) }
func (a *attempt) host() string   { return cmp.Or(a.Host, a.URL.Host) }
func (a *attempt) path() string   { return cmp.Or(a.URL.EscapedPath(), "/") }

// presentDPoP also serves the token request. That has no token yet, and passes a Token without a Value.
func (c *Client) presentDPoP(a *attempt, token *Token, channel []byte) error {
	proof := &core.DPoPProof{
		Signature: core.Signature{Key: token.Key, Channel: channel},
		ID:        secret.Text(16),
		IssuedAt:  c.config.Now(),
		Nonce:     c.dpopNonces.use(a.URL).value,
		Method:    a.method(),
		URL:       a.URL.Scheme + "://" + a.host() + a.path(),
	}
	if token.Value != nil {
		hash := sha256.Sum256(token.Value)
		proof.TokenHash = hash[:]
	}
	signed, err := jwt.SignDPoP(proof)
	if err != nil {
		return err
	}
	if token.Value != nil {
		a.Header.Set("Authorization", "DPoP "+string(token.Value))
	}
	a.Header.Set("DPoP", signed)
	return nil
}

// presentJpop sends nothing until a challenge has brought a nonce.
func (c *Client) presentJpop(a *attempt, token *Token, channel []byte) error {
	latest := c.challengeNonces.use(a.URL)
	if latest.value == "" {
		return nil
	}
	signed, err := jwt.SignJpop(&core.JpopProof{
		Signature:   core.Signature{Key: token.Key, Channel: channel},
		Nonce:       latest.value,
		Count:       latest.uses,
		ClientNonce: secret.Text(9),
	})
	if err != nil {
		return err
	}
	a.Header.Set("Authorization", fmt.Sprintf("Jpop at=%q, s=%q", token.Value, signed))
	return nil
}

// readJpop keeps the nonce of a Jpop challenge.
func (c *Client) readJpop(server *url.URL, challenge authparam.Scheme) (needsNonce bool) {
	if challenge.Name != "jpop" {
		return false
	}
	c.challengeNonces.store(server, challenge.Parameters["nonce"])
	isFirstChallenge := challenge.Parameters["error"] == ""
	return isFirstChallenge || challenge.Parameters["stale"] == "true"
}

func (c *Client) presentBearer(a *attempt, token *Token, _ []byte) error {
	a.Header.Set("Authorization", "Bearer "+string(token.Value))
	return nil
}
