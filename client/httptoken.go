package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

type tokenBody struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	Scope        string `json:"scope"`
	Confirmation struct {
		JWK json.RawMessage `json:"jwk"`
		JWE string          `json:"jwe"`
	} `json:"cnf"`
	// Key is where revision 01 of the key distribution draft puts the JWK or its JWE.
	Key         json.RawMessage `json:"key"`
	ResourceKey json.RawMessage `json:"rs_cnf"`
}

// tokenOverHTTP asks for a token that suits the client's kind of proof.
func (c *Client) tokenOverHTTP(ctx context.Context) (*Token, error) {
	prover := c.config.prover()
	metadata, err := c.discover(ctx)
	if err != nil {
		return nil, err
	}
	// Nothing in the response would tell a bearer token from a bound one (RFC 8705 §3.3).
	if prover.needsCertificate && !metadata.CertificateBound {
		return nil, errors.New("the issuer's metadata does not offer certificate-bound tokens")
	}
	form, ownKey, err := c.tokenForm()
	if err != nil {
		return nil, err
	}
	var dpopKey *core.Key
	if prover.tokenType == core.TokenTypeDPoP {
		dpopKey = ownKey
	}
	asked := c.config.Now()
	body, err := c.postTokenRequest(ctx, metadata.TokenEndpoint, form, dpopKey)
	if err != nil {
		return nil, err
	}
	// Any other type would not be bound as we asked (RFC 9449 §5).
	if !strings.EqualFold(body.TokenType, string(prover.tokenType)) {
		return nil, fmt.Errorf("the token has type %.20q, not %s", body.TokenType, prover.tokenType)
	}
	token, err := c.newToken([]byte(body.AccessToken), body.ExpiresIn, body.Scope, asked)
	if err != nil {
		return nil, err
	}
	token.Type = prover.tokenType
	token.Key = ownKey
	if err := c.readKeys(body, token); err != nil {
		return nil, err
	}
	return token, nil
}

// postTokenRequest repeats the request once if the issuer demands a DPoP nonce.
func (c *Client) postTokenRequest(
	ctx context.Context, endpoint string, form url.Values, dpopKey *core.Key,
) (*tokenBody, error) {
	data, err := c.post(ctx, endpoint, form, dpopKey)
	if err != nil && core.AsError(err).Code == core.UseDPoPNonce {
		data, err = c.post(ctx, endpoint, form, dpopKey)
	}
	if err != nil {
		return nil, err
	}
	body := new(tokenBody)
	if err := json.Unmarshal(data, body); err != nil {
		return nil, fmt.Errorf("%s did not answer with the expected JSON", endpoint)
	}
	return body, nil
}

// tokenForm returns the parameters of a token request, and the client's key if the token is to be bound to that.
func (c *Client) tokenForm() (form url.Values, ownKey *core.Key, err error) {
	form = url.Values{}
	set := func(name, value string) {
		if value != "" {
			form.Set(name, value)
		}
	}
	set("grant_type", string(core.ClientCredentials))
	set("audience", c.config.Audience)
	set("resource", c.config.Resource)
	set("scope", c.config.Scope.String())

	tokenType := c.config.prover().tokenType
	if tokenType == core.TokenTypeDPoP { // the request's DPoP proof shows the key
		return form, c.config.Key, nil
	}
	set("token_type", string(tokenType))
	if tokenType == core.TokenTypeBearer {
		return form, nil, nil
	}
	if c.config.Key == nil { // the issuer makes a key
		set("alg", string(cmp.Or(c.config.Algorithm, core.HS256)))
		return form, nil, nil
	}
	jwk, err := jwt.MarshalKey(c.config.Key)
	if err != nil {
		return nil, nil, err
	}
	set("alg", string(c.config.Key.Algorithm()))
	set("req_cnf", `{"jwk":`+string(jwk)+"}")
	return form, c.config.Key, nil
}

// readKeys adds to token the resource server's key, and the key that the issuer has made for it.
func (c *Client) readKeys(body *tokenBody, token *Token) error {
	if body.ResourceKey != nil {
		confirmation, err := jwt.ParseConfirmation(body.ResourceKey)
		if err != nil {
			return fmt.Errorf("the response's rs_cnf: %w", err)
		}
		token.ResourceKey = confirmation.Key
	}
	needsIssuedKey := token.Type == core.TokenTypePoP && token.Key == nil
	if !needsIssuedKey {
		return nil
	}
	key, err := c.readIssuedKey(body)
	if err != nil {
		return fmt.Errorf("the response's cnf: %w", err)
	}
	token.Key = key
	return nil
}

func (c *Client) readIssuedKey(body *tokenBody) (*core.Key, error) {
	cnf := body.Confirmation
	if cnf.JWK == nil && cnf.JWE == "" {
		// The member key holds a JWE if it is a string, and otherwise a JWK.
		if err := json.Unmarshal(body.Key, &cnf.JWE); err != nil {
			cnf.JWK = body.Key
		}
	}
	switch {
	case cnf.JWE != "" && c.config.DecryptionKey == nil:
		return nil, errors.New("it is encrypted, and the client has no decryption key")
	case cnf.JWE != "":
		return jwt.DecryptKey(cnf.JWE, c.config.DecryptionKey)
	case cnf.JWK == nil:
		return nil, errors.New("it is missing; if the token is bound to a registered key, give the client that key")
	}
	return jwt.ParseKey(cnf.JWK)
}
