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
	kind := c.config.Proof
	metadata, err := c.discover(ctx)
	if err != nil {
		return nil, err
	}
	// Nothing in the response would tell a bearer token from a bound one (RFC 8705 §3.3).
	if kind == core.MTLS && !metadata.CertificateBound {
		return nil, errors.New("the issuer's metadata does not offer certificate-bound tokens")
	}
	form, ownKey, err := c.tokenForm()
	if err != nil {
		return nil, err
	}
	var dpopKey *core.Key
	if kind == core.DPoP {
		dpopKey = ownKey
	}
	asked := c.config.Now()
	data, err := c.post(ctx, metadata.TokenEndpoint, form, dpopKey)
	if err != nil && core.AsError(err).Code == core.UseDPoPNonce {
		data, err = c.post(ctx, metadata.TokenEndpoint, form, dpopKey)
	}
	if err != nil {
		return nil, err
	}
	var body tokenBody
	if json.Unmarshal(data, &body) != nil {
		return nil, fmt.Errorf("%s did not answer with the expected JSON", metadata.TokenEndpoint)
	}
	// Any other type would not be bound as we asked (RFC 9449 §5).
	wanted := provers[kind].tokenType
	if !strings.EqualFold(body.TokenType, string(wanted)) {
		return nil, fmt.Errorf("the token has type %.20q, not %s", body.TokenType, wanted)
	}
	token, err := c.newToken([]byte(body.AccessToken), body.ExpiresIn, body.Scope, asked)
	if err != nil {
		return nil, err
	}
	token.Type, token.Key = wanted, ownKey
	return token, c.readKeys(&body, token)
}

// tokenForm also returns the client's key, if the token is to be bound to that.
func (c *Client) tokenForm() (form url.Values, ownKey *core.Key, err error) {
	parameters := map[string]string{
		"grant_type": string(core.ClientCredentials), "audience": c.config.Audience, "resource": c.config.Resource, "scope": c.config.Scope.String(),
	}
	switch c.config.Proof {
	case core.DPoP:
		ownKey = c.config.Key
	case core.MTLS, core.Bearer:
		parameters["token_type"] = string(core.TokenTypeBearer)
	default:
		parameters["token_type"], parameters["alg"] = string(core.TokenTypePoP), string(cmp.Or(c.config.Algorithm, core.HS256))
		if ownKey = c.config.Key; ownKey != nil {
			var jwk []byte
			jwk, err = jwt.MarshalKey(ownKey)
			parameters["req_cnf"], parameters["alg"] = `{"jwk":`+string(jwk)+"}", string(ownKey.Algorithm())
		}
	}
	form = url.Values{}
	for name, value := range parameters {
		if value != "" {
			form.Set(name, value)
		}
	}
	return form, ownKey, err
}

func (c *Client) readKeys(body *tokenBody, token *Token) (err error) {
	if body.ResourceKey != nil {
		confirmation, err := jwt.ParseConfirmation(body.ResourceKey)
		if err != nil {
			return fmt.Errorf("the response's rs_cnf: %w", err)
		}
		token.ResourceKey = confirmation.Key
	}
	cnf := body.Confirmation
	if cnf.JWK == nil && cnf.JWE == "" && json.Unmarshal(body.Key, &cnf.JWE) != nil {
		cnf.JWK = body.Key
	}
	switch {
	case token.Type != core.TokenTypePoP || token.Key != nil:
	case cnf.JWE != "" && c.config.DecryptionKey == nil:
		err = errors.New("it is encrypted, and the client has no decryption key")
	case cnf.JWE != "":
		token.Key, err = jwt.DecryptKey(cnf.JWE, c.config.DecryptionKey)
	case cnf.JWK == nil:
		err = errors.New("it is missing; if the token is bound to a registered key, give the client that key")
	default:
		token.Key, err = jwt.ParseKey(cnf.JWK)
	}
	if err != nil {
		return fmt.Errorf("the response's cnf: %w", err)
	}
	return nil
}
