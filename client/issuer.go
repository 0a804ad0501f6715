package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fetch"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// discover returns the issuer's metadata, which it keeps for a day.
func (c *Client) discover(ctx context.Context) (fetch.Metadata, error) {
	if !c.config.reachesHTTP() {
		return fetch.Metadata{}, errors.New("HTTP needs an issuer, and a client secret or a certificate")
	}
	return c.metadata.Get(ctx, c.config.Now, func() (fetch.Metadata, time.Time, error) {
		metadata, err := fetch.Discover(ctx, c.transport, c.config.Issuer, "")
		if err != nil {
			return metadata, time.Time{}, err
		}
		return metadata, c.config.Now().Add(24 * time.Hour), nil
	})
}

// post sends a form to an endpoint of the issuer, with a DPoP proof if dpopKey is set.
func (c *Client) post(ctx context.Context, endpoint string, form url.Values, dpopKey *core.Key) ([]byte, error) {
	if c.config.ClientSecret == "" {
		form.Set("client_id", c.config.ClientID)
	}
	return c.postBody(ctx, endpoint, "application/x-www-form-urlencoded", []byte(form.Encode()), dpopKey)
}

// postACE sends a token request as it would go over CoAP.
func (c *Client) postACE(ctx context.Context, payload []byte) ([]byte, error) {
	metadata, err := c.discover(ctx)
	if err != nil {
		return nil, err
	}
	return c.postBody(ctx, metadata.TokenEndpoint, aceType, payload, nil)
}

const aceType = "application/ace+cbor"

// postBody authenticates with the secret, or otherwise with the TLS certificate (RFC 8705
// §2). It follows no redirect, so credentials go nowhere but to endpoint.
func (c *Client) postBody(
	ctx context.Context, endpoint, mediaType string, payload []byte, dpopKey *core.Key,
) ([]byte, error) {
	if endpoint == "" {
		return nil, errors.New("the issuer's metadata names no endpoint for this")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, bytes.NewReader(payload))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", mediaType)
	if c.config.ClientSecret != "" { // RFC 6749 §2.3.1
		request.SetBasicAuth(url.QueryEscape(c.config.ClientID), url.QueryEscape(c.config.ClientSecret))
	}
	if dpopKey != nil {
		if err := c.presentDPoP(&attempt{Request: request}, &Token{Key: dpopKey}, nil); err != nil {
			return nil, err
		}
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", endpoint, err)
	}
	defer func() { _ = response.Body.Close() }()
	c.dpopNonces.store(request.URL, response.Header.Get("DPoP-Nonce"))
	return readIssuerResponse(endpoint, response)
}

// readIssuerResponse returns the body of a success. The issuer's refusal is a *core.Error.
func readIssuerResponse(endpoint string, response *http.Response) ([]byte, error) {
	const maxBytes = 1 << 20
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBytes))
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK || response.StatusCode == http.StatusCreated {
		return body, nil
	}
	if response.Header.Get("Content-Type") == aceType {
		return nil, errorOf(strconv.Itoa(response.StatusCode), readRefusal(body), core.ServerError)
	}
	var refusal struct {
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}
	if err := json.Unmarshal(body, &refusal); err != nil || refusal.Error == "" {
		return nil, fmt.Errorf("%s answered with status %d", endpoint, response.StatusCode)
	}
	return nil, remoteRefusal(refusal.Error, refusal.Description)
}

// remoteRefusal turns a server's error into a refusal. core.Refuse makes both of its parts safe to print.
func remoteRefusal(code, description string) *core.Error {
	printableCode := core.Refuse("", "%s", code).Hint
	return core.Refuse(core.Code(printableCode), "%s", description)
}

// Revoke gives up a token at the issuer (RFC 7009). The next request gets a new one.
func (c *Client) Revoke(ctx context.Context, token *Token) error {
	c.httpToken.Drop(token)
	c.coapTokens.Drop(token)
	metadata, err := c.discover(ctx)
	if err != nil {
		return err
	}
	text := string(token.Value)
	if len(token.Value) > 0 && token.Value[0] >= 0x80 { // a CWT that came over CoAP
		text = b64.Encode(token.Value)
	}
	form := url.Values{"token": {text}, "token_type_hint": {"access_token"}}
	_, err = c.post(ctx, metadata.RevocationEndpoint, form, nil)
	return err
}
