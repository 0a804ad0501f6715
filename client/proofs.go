package client

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/http"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A prover is one way to get a token and to present it over HTTP.
type prover struct {
	tokenType core.TokenType
	// present adds the token and its proof to an attempt. channel is nil unless the proof is to cover it.
	present func(c *Client, a *attempt, token *Token, channel []byte) error
}

var provers = map[core.ProofKind]prover{
	core.DPoP:   {core.TokenTypeDPoP, (*Client).presentDPoP},
	core.PoP:    {core.TokenTypePoP, (*Client).presentPoP},
	core.Jpop:   {core.TokenTypePoP, (*Client).presentJpop},
	core.MTLS:   {core.TokenTypeBearer, (*Client).presentBearer},
	core.Bearer: {core.TokenTypeBearer, (*Client).presentBearer},
}

// An attempt is a copy of the caller's request, with the body in memory if a proof has to cover it.
type attempt struct {
	*http.Request
	body []byte
}

func (a *attempt) method() string { return cmp.Or(a.Method, http.MethodGet) }
func (a *attempt) host() string   { return cmp.Or(a.Host, a.URL.Host) }
func (a *attempt) path() string   { return cmp.Or(a.URL.EscapedPath(), "/") }

// presentDPoP takes a Token without a Value for the request that asks for one.
func (c *Client) presentDPoP(a *attempt, token *Token, channel []byte) error {
	proof := &core.DPoPProof{
		Signature: core.Signature{Key: token.Key, Channel: channel},
		ID:        secret.Text(16), IssuedAt: c.config.Now(), Nonce: c.nonces.use(a.URL).value,
		Method: a.method(), URL: a.URL.Scheme + "://" + a.host() + a.path(),
	}
	if token.Value != nil {
		hash := sha256.Sum256(token.Value)
		proof.TokenHash = hash[:]
		a.Header.Set("Authorization", "DPoP "+string(token.Value))
	}
	signed, err := jwt.SignDPoP(proof)
	a.Header.Set("DPoP", signed)
	return err
}

// presentJpop sends nothing until a challenge has brought a nonce.
func (c *Client) presentJpop(a *attempt, token *Token, channel []byte) error {
	latest := c.jpopNonces.use(a.URL)
	if latest.value == "" {
		return nil
	}
	signed, err := jwt.SignJpop(&core.JpopProof{
		Signature: core.Signature{Key: token.Key, Channel: channel}, Nonce: latest.value, Count: latest.uses, ClientNonce: secret.Text(9),
	})
	a.Header.Set("Authorization", fmt.Sprintf("Jpop at=%q, s=%q", token.Value, signed))
	return err
}

func (c *Client) presentBearer(a *attempt, token *Token, _ []byte) error {
	a.Header.Set("Authorization", "Bearer "+string(token.Value))
	return nil
}
