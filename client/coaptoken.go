package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// CoAPToken is HTTPToken for coaps requests. It asks over CoAP if it can, and otherwise over HTTPS.
func (c *Client) CoAPToken(ctx context.Context) (*Token, error) {
	return c.tokenFor(ctx, core.CoAPDTLS)
}

// OSCOREToken is CoAPToken for coap requests.
func (c *Client) OSCOREToken(ctx context.Context) (*Token, error) {
	return c.tokenFor(ctx, core.CoAPOSCORE)
}

// tokenFor returns the cached token for a profile, or asks for a new one.
func (c *Client) tokenFor(ctx context.Context, profile core.Profile) (*Token, error) {
	return c.token(ctx, c.coapTokens.of(profile), func() (*Token, error) {
		if profile.Traits().SymmetricOnly {
			return c.askForToken(ctx, profile, c.config.Scope, nil)
		}
		return c.askForToken(ctx, profile, c.config.Scope, c.config.DTLSKey)
	})
}

// noteClientNonce keeps a cnonce from a server's hints for the next token request (RFC 9200 §5.3.1).
// It reports whether there was one.
func (c *Client) noteClientNonce(hints ace.Refusal) bool {
	if len(hints.ClientNonce) == 0 {
		return false
	}
	c.clientNonce.Store(&hints.ClientNonce)
	return true
}

// askForToken requests a token that is bound to key: the client's own key, or that of an earlier token.
// If key is nil, the issuer generates one.
func (c *Client) askForToken(
	ctx context.Context, profile core.Profile, scope core.Scope, key *core.Key,
) (*Token, error) {
	request, err := c.marshalTokenRequest(profile, scope, key)
	if err != nil {
		return nil, err
	}
	post := c.postACE
	if c.config.reachesCoAP() {
		post = c.postOverCoAP
	}
	asked := c.config.Now()
	response, err := post(ctx, request)
	if err != nil {
		return nil, err
	}
	return c.readAccessInformation(response, profile, key, asked)
}

func (c *Client) marshalTokenRequest(profile core.Profile, scope core.Scope, key *core.Key) ([]byte, error) {
	if c.config.Resource != "" && c.config.Audience == "" {
		return nil, errors.New("CoAP has no resource parameter; name the audience")
	}
	encodedScope, err := cwt.MarshalScope(scope)
	if err != nil {
		return nil, err
	}
	request := ace.TokenRequest{Audience: c.config.Audience, Scope: encodedScope}
	if !c.config.reachesCoAP() && c.config.ClientSecret == "" { // RFC 8705 §2
		request.ClientID = c.config.ClientID
	}
	// A cnonce serves once, because a server may count the token's lifetime from when it gave that out.
	nonce := c.clientNonce.Swap(nil)
	if nonce != nil {
		request.ClientNonce = *nonce
	}
	// RFC 9200 defines no way to ask for a profile, so it is sent only if the issuer might choose another.
	if profile != c.channelProfile() {
		request.ProfileNumber = ace.Profiles.Number(string(profile))
	}
	if key != nil {
		request.Confirmation, err = cwt.MarshalConfirmation(offerOf(key))
		if err != nil {
			return nil, err
		}
	}
	return strictcbor.Marshal(request)
}

// channelProfile returns the profile with which the client reaches its issuer, or "" if it uses HTTPS.
func (c *Client) channelProfile() core.Profile {
	endpoint, err := url.Parse(c.config.CoAPTokenURL)
	if err != nil || !c.config.reachesCoAP() {
		return ""
	}
	return association.ProfileOf(endpoint)
}

// offerOf returns the req_cnf for key. A symmetric key is never sent, only named.
func offerOf(key *core.Key) core.Confirmation {
	if key.IsSecret() {
		return core.Confirmation{KeyID: key.ID()}
	}
	return core.Confirmation{Key: key}
}

func (c *Client) postOverCoAP(ctx context.Context, payload []byte) ([]byte, error) {
	endpoint, err := parseCoAPURL(c.config.CoAPTokenURL)
	if err != nil {
		return nil, err
	}
	conn, err := c.dialIssuer(ctx, endpoint)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	request := CoAPRequest{Method: codes.POST, Body: payload, ContentFormat: ace.ContentFormat}
	response, err := send(ctx, conn, endpoint, request)
	if errors.Is(err, coapconn.ErrUnprotected) {
		return nil, fmt.Errorf("%w; check the token URL, the client's ID and its PSK", err)
	}
	if err != nil {
		return nil, err
	}
	if response.Code != codes.Created {
		return nil, errorOf(response.Code.String(), readRefusal(response.Body), core.ServerError)
	}
	return response.Body, nil
}

// dialIssuer connects to the token endpoint with the client's PSK. Each OSCORE context gets a random Sender ID,
// and so new keys. The client therefore has no sequence number to store (RFC 8613 §3.3).
func (c *Client) dialIssuer(ctx context.Context, endpoint *url.URL) (*udp.Conn, error) {
	if endpoint.Scheme == "coaps" {
		return c.dialer().Handshake(ctx, endpoint, coapconn.PSK([]byte(c.config.ClientID), c.config.PSK))
	}
	security, err := oscore.New(oscore.Parameters{
		MasterSecret:  c.config.PSK,
		IDContext:     []byte(c.config.ClientID),
		SendIDContext: true,
		SenderID:      secret.Bytes(oscore.MaxIDBytes),
	})
	if err != nil {
		return nil, err
	}
	return c.dialer().UDP(ctx, association.Address(endpoint), security)
}

// readAccessInformation decodes a token response (RFC 9200 §5.8.2). offered is the key of the request, or nil.
func (c *Client) readAccessInformation(
	payload []byte, profile core.Profile, offered *core.Key, asked time.Time,
) (*Token, error) {
	information, err := strictcbor.Map[ace.TokenResponse](payload)
	if err != nil {
		return nil, fmt.Errorf("the response: %w", err)
	}
	if got := ace.Profiles.Name(information.Profile); information.Profile != 0 && got != string(profile) {
		return nil, core.Refuse(core.IncompatibleProfiles,
			"the token is for the profile %s, and the URL's scheme stands for %s", got, profile)
	}
	scope, err := cwt.ParseScope(information.Scope)
	if err != nil {
		return nil, fmt.Errorf("the response's %w", err)
	}
	token, err := c.newToken(information.AccessToken, information.ExpiresIn, scope.String(), asked)
	if err != nil {
		return nil, err
	}
	token.Type = core.TokenTypePoP
	if err := readKeys(token, information, offered); err != nil {
		return nil, err
	}
	return token, nil
}

// readKeys gives token the key that it is bound to, and the resource server's key if the response has one.
func readKeys(token *Token, information ace.TokenResponse, offered *core.Key) error {
	switch {
	case offered != nil:
		token.Key = offered
		token.isUpdate = offered.IsSecret()
	case information.Confirmation == nil:
		return errors.New(
			"the response has no cnf; if the token is bound to a registered key, give the client that key for DTLS")
	default:
		material, err := cwt.ParseConfirmation(information.Confirmation)
		if err != nil {
			return fmt.Errorf("the response's %w", err)
		}
		token.material = material
		token.Key = material.Key
	}
	if information.ResourceKey == nil {
		return nil
	}
	server, err := cwt.ParseConfirmation(information.ResourceKey)
	if err != nil {
		return fmt.Errorf("the response's %w", err)
	}
	token.ResourceKey = server.Key
	return nil
}

// readRefusal returns the zero value if body is no ACE message.
func readRefusal(body []byte) ace.Refusal {
	refusal, _ := strictcbor.Map[ace.Refusal](body)
	return refusal
}

// errorOf turns an error response into an error. Its code is fallback if the payload names none.
func errorOf(status string, refusal ace.Refusal, fallback core.Code) error {
	code := string(fallback)
	if refusal.Error != 0 {
		code = ace.Errors.Name(refusal.Error)
	}
	return remoteRefusal(code, status+": "+refusal.Description)
}
