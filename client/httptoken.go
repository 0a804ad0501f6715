package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const maxResponseBytes = 1 << 20

// exchange follows no redirect, so credentials go nowhere but to the named endpoint.
func exchange[Body any](c *Client, request *http.Request) (body Body, err error) {
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return body, fmt.Errorf("%s: %w", request.URL, err)
	}
	defer func() { _ = response.Body.Close() }()
	c.nonces.note(request.URL, response)
	data, err := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes))
	if err != nil {
		return body, err
	}
	if response.StatusCode == http.StatusOK {
		if err := json.Unmarshal(data, &body); err != nil {
			return body, fmt.Errorf("%s did not answer with the expected JSON", request.URL)
		}
		return body, nil
	}
	var refusal struct {
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}
	if json.Unmarshal(data, &refusal) != nil || refusal.Error == "" {
		return body, fmt.Errorf("%s answered with status %d", request.URL, response.StatusCode)
	}
	return body, remoteRefusal(refusal.Error, refusal.Description)
}

// remoteRefusal keeps a server's words printable.
func remoteRefusal(code, description string) *core.Error {
	return core.Refuse(core.Code(core.Refuse("", "%s", code).Hint), "%s", description)
}

// tokenEndpoint follows RFC 8414 §3.
func (c *Client) tokenEndpoint(ctx context.Context) (string, error) {
	return c.endpoint.get(ctx, c.config.Now, func() (endpoint string, until time.Time, err error) {
		location, err := url.Parse(c.config.Issuer)
		if err != nil {
			return "", until, err
		}
		location.Path, location.RawPath = "/.well-known/oauth-authorization-server"+strings.TrimRight(location.Path, "/"), ""
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, location.String(), nil)
		if err != nil {
			return "", until, err
		}
		metadata, err := exchange[struct {
			Issuer        string `json:"issuer"`
			TokenEndpoint string `json:"token_endpoint"`
		}](c, request)
		switch {
		case err != nil:
			return "", until, err
		case metadata.Issuer != c.config.Issuer: // §3.3
			return "", until, fmt.Errorf("the server calls itself %q, not %q", metadata.Issuer, c.config.Issuer)
		case !strings.HasPrefix(metadata.TokenEndpoint, "https://"):
			return "", until, fmt.Errorf("the token endpoint %q is not an https URL", metadata.TokenEndpoint)
		}
		return metadata.TokenEndpoint, c.config.Now().Add(24 * time.Hour), nil
	})
}

type tokenBody struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	Scope        string `json:"scope"`
	Confirmation struct {
		JWK json.RawMessage `json:"jwk"`
	} `json:"cnf"`
}

// tokenOverHTTP asks for a token bound to dpopKey or, if that is nil, to a symmetric key for DTLS.
func (c *Client) tokenOverHTTP(ctx context.Context, dpopKey *core.Key) (*Token, error) {
	if c.config.Issuer == "" || c.config.ClientSecret == "" {
		return nil, errors.New("HTTP needs an issuer and a client secret")
	}
	form := url.Values{"grant_type": {string(core.ClientCredentials)}}
	for name, value := range map[string]string{"audience": c.config.Audience, "resource": c.config.Resource, "scope": c.config.Scope.String()} {
		if value != "" {
			form.Set(name, value)
		}
	}
	wanted := core.TokenTypeDPoP
	if dpopKey == nil {
		wanted = core.TokenTypePoP
		form.Set("ace_profile", string(core.CoAPDTLS))
	}
	asked := c.config.Now()
	body, err := c.postToken(ctx, form, dpopKey)
	if err != nil && core.AsError(err).Code == core.UseDPoPNonce {
		body, err = c.postToken(ctx, form, dpopKey)
	}
	if err != nil {
		return nil, err
	}
	// Any other type would not be bound to our key (RFC 9449 §5).
	if !strings.EqualFold(body.TokenType, string(wanted)) {
		return nil, fmt.Errorf("the token has type %.20q, not %s", body.TokenType, wanted)
	}
	token, err := c.newToken([]byte(body.AccessToken), body.ExpiresIn, body.Scope, asked)
	if err != nil {
		return nil, err
	}
	if token.Type, token.Key = wanted, dpopKey; dpopKey == nil {
		if token.Key, err = jwt.ParseKey(body.Confirmation.JWK); err != nil {
			return nil, fmt.Errorf("the response's cnf: %w", err)
		}
	}
	return token, nil
}

func (c *Client) postToken(ctx context.Context, form url.Values, dpopKey *core.Key) (tokenBody, error) {
	endpoint, err := c.tokenEndpoint(ctx)
	if err != nil {
		return tokenBody{}, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return tokenBody{}, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	request.SetBasicAuth(url.QueryEscape(c.config.ClientID), url.QueryEscape(c.config.ClientSecret)) // RFC 6749 §2.3.1
	if dpopKey != nil {
		if err := c.addDPoP(request, dpopKey, nil); err != nil {
			return tokenBody{}, err
		}
	}
	return exchange[tokenBody](c, request)
}
