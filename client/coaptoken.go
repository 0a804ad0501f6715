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
	"github.com/edgeauth/edgeauth/internal/cached"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// CoAPToken is HTTPToken for coaps requests. It asks over CoAP if it can, and else over HTTPS.
func (c *Client) CoAPToken(ctx context.Context) (*Token, error) {
	return c.tokenFor(ctx, core.CoAPDTLS)
}

// OSCOREToken is CoAPToken for coap requests.
func (c *Client) OSCOREToken(ctx context.Context) (*Token, error) {
	return c.tokenFor(ctx, core.CoAPOSCORE)
}

func (c *Client) tokenCache(profile core.Profile) *cached.Value[*Token] {
	if profile == core.CoAPOSCORE {
		return &c.oscoreToken
	}
	return &c.dtlsToken
}

func (c *Client) tokenFor(ctx context.Context, profile core.Profile) (*Token, error) {
	return c.token(ctx, c.tokenCache(profile), func() (*Token, error) {
		if profile == core.CoAPDTLS {
			return c.askForToken(ctx, profile, c.config.Scope, c.config.DTLSKey)
		}
		return c.askForToken(ctx, profile, c.config.Scope, nil)
	})
}

// noteClientNonce keeps a cnonce from a server's hints for the next token request (RFC 9200 §5.3.1).
func (c *Client) noteClientNonce(refusal *CoAPResponse) bool {
	hints, _ := strictcbor.Map[ace.Refusal](refusal.Body)
	if len(hints.ClientNonce) > 0 {
		c.clientNonce.Store(&hints.ClientNonce)
	}
	return len(hints.ClientNonce) > 0
}

// askForToken has the issuer make a key, unless key is the client's own or that of an earlier token.
func (c *Client) askForToken(ctx context.Context, profile core.Profile, scope core.Scope, key *core.Key) (*Token, error) {
	if c.config.Resource != "" && c.config.Audience == "" {
		return nil, errors.New("CoAP has no resource parameter; name the audience")
	}
	request := ace.TokenRequest{Audience: c.config.Audience}
	if !c.config.reachesCoAP() && c.config.ClientSecret == "" { // RFC 8705 §2
		request.ClientID = c.config.ClientID
	}
	if nonce := c.clientNonce.Load(); nonce != nil {
		request.ClientNonce = *nonce
	}
	// RFC 9200 has no profile in a request, so it is only sent where the channel would suggest another.
	if endpoint, err := url.Parse(c.config.CoAPTokenURL); err != nil || !c.config.reachesCoAP() || profileOf(endpoint) != profile {
		request.ProfileNumber = ace.Profiles.Number(string(profile))
	}
	var err error
	if request.Scope, err = cwt.MarshalScope(scope); err == nil && key != nil {
		offer := core.Confirmation{Key: key}
		if key.IsSecret() {
			offer = core.Confirmation{KeyID: key.ID()}
		}
		request.Confirmation, err = cwt.MarshalConfirmation(offer)
	}
	if err != nil {
		return nil, err
	}
	payload, err := strictcbor.Marshal(request)
	if err != nil {
		return nil, err
	}
	asked, post := c.config.Now(), c.postACE
	if c.config.reachesCoAP() {
		post = c.postOverCoAP
	}
	if payload, err = post(ctx, payload); err != nil {
		return nil, err
	}
	return c.readAccessInformation(payload, profile, key, asked)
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
	response, err := send(ctx, conn, endpoint, CoAPRequest{Method: codes.POST, Body: payload, ContentFormat: ace.ContentFormat})
	if errors.Is(err, coapconn.ErrUnprotected) {
		return nil, fmt.Errorf("%w; check the token URL, the client's ID and its PSK", err)
	}
	if err != nil {
		return nil, err
	}
	if response.Code != codes.Created {
		return nil, coapRefusal(response, core.ServerError)
	}
	return response.Body, nil
}

// dialIssuer draws a Sender ID for each OSCORE context, and so has no sequence number to store (RFC 8613 §3.3).
func (c *Client) dialIssuer(ctx context.Context, endpoint *url.URL) (*udp.Conn, error) {
	if endpoint.Scheme == "coaps" {
		return c.shakeHands(ctx, endpoint, coapconn.PSK([]byte(c.config.ClientID), c.config.PSK))
	}
	return c.dialOSCORE(ctx, endpoint, oscore.Parameters{
		MasterSecret: c.config.PSK, IDContext: []byte(c.config.ClientID), SendIDContext: true, SenderID: secret.Bytes(oscore.MaxIDBytes),
	})
}

func (c *Client) readAccessInformation(payload []byte, profile core.Profile, offered *core.Key, asked time.Time) (*Token, error) {
	information, err := strictcbor.Map[ace.TokenResponse](payload)
	if err != nil {
		return nil, fmt.Errorf("the response: %w", err)
	}
	if got := ace.Profiles.Name(information.Profile); information.Profile != 0 && got != string(profile) {
		return nil, core.Refuse(core.IncompatibleProfiles, "the token is for the profile %s, and the URL's scheme stands for %s", got, profile)
	}
	scope, err := cwt.ParseScope(information.Scope)
	if err != nil {
		return nil, fmt.Errorf("the response's %w", err)
	}
	token, err := c.newToken(information.AccessToken, information.ExpiresIn, scope.String(), asked)
	if err != nil {
		return nil, err
	}
	token.Type, token.Key, token.isUpdate = core.TokenTypePoP, offered, offered != nil && offered.IsSecret()
	if offered == nil && information.Confirmation == nil {
		return nil, errors.New("the response has no cnf; if the token is bound to a registered key, give the client that key for DTLS")
	}
	if offered == nil {
		token.material, err = cwt.ParseConfirmation(information.Confirmation)
		token.Key = token.material.Key
	}
	if err == nil && information.ResourceKey != nil {
		var server core.Confirmation
		server, err = cwt.ParseConfirmation(information.ResourceKey)
		token.ResourceKey = server.Key
	}
	if err != nil {
		return nil, fmt.Errorf("the response's %w", err)
	}
	return token, nil
}

// coapRefusal uses fallback where the payload names no error.
func coapRefusal(response *CoAPResponse, fallback core.Code) error {
	return aceRefusal(response.Code.String(), response.Body, fallback)
}

func aceRefusal(status string, body []byte, fallback core.Code) error {
	refusal, _ := strictcbor.Map[ace.Refusal](body)
	code := string(fallback)
	if refusal.Error != 0 {
		code = ace.Errors.Name(refusal.Error)
	}
	return remoteRefusal(code, status+": "+refusal.Description)
}
