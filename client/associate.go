package client

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

const handshakeTimeout = 20 * time.Second

var authzInfoPath = &url.URL{Path: "/authz-info"}

func (c *Client) dialer() coapconn.Dialer { return coapconn.Dialer{AckTimeout: c.config.AckTimeout} }

func (c *Client) dialDTLS(ctx context.Context, server *url.URL, credentials []dtls.ClientOption) (*udp.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	return c.dialer().DTLS(ctx, coapAddress(server), credentials)
}

// associate sets up a DTLS session or an OSCORE context with a server, as the scheme of its URL demands.
func (c *Client) associate(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	if token.isUpdate { // it only names its key, so it cannot start a new association
		return nil, fmt.Errorf("the association has been lost: %w", errNewToken)
	}
	profile := profileOf(server)
	if token.Key == nil || core.ProfileOfKey(token.Key) != profile {
		return nil, fmt.Errorf("the token came without a key for %s", profile)
	}
	return stepsByProfile[profile].associate(c, ctx, server, token)
}

// uploadOf returns the request that posts a bare token. A CWT is sent in binary, even if it came as base64url.
func uploadOf(token *Token) CoAPRequest {
	request := CoAPRequest{Method: codes.POST, Body: token.Value, ContentFormat: message.AppOctets}
	if (cwt.Codec{}).Recognizes(token.Value) {
		request.ContentFormat = message.AppCWT
		if binary, err := b64.Decode(token.Value); err == nil {
			request.Body = binary
		}
	}
	return request
}

// oscoreUploadRequest returns the request that posts a token in the OSCORE profile (RFC 9203 §4.1).
func oscoreUploadRequest(upload ace.Upload) (CoAPRequest, error) {
	body, err := strictcbor.Marshal(upload)
	if err != nil {
		return CoAPRequest{}, err
	}
	return CoAPRequest{Method: codes.POST, Body: body, ContentFormat: ace.ContentFormat}, nil
}

// authzInfoURL returns where to upload tokens for a server: by default its own /authz-info, over plain CoAP.
func (c *Client) authzInfoURL(server *url.URL) (*url.URL, error) {
	if c.config.AuthzInfoURL != "" {
		return parseCoAPURL(c.config.AuthzInfoURL)
	}
	endpoint := server.ResolveReference(authzInfoPath)
	if server.Scheme == "coaps" {
		endpoint.Scheme = "coap"
		endpoint.Host = net.JoinHostPort(server.Hostname(), defaults.CoAPPort)
	}
	return endpoint, nil
}

// isUploaded reports whether /authz-info has accepted a token. RFC 9200 §5.10.1 says 2.01, but some servers send 2.04.
func isUploaded(code codes.Code) bool { return code == codes.Created || code == codes.Changed }

// upload sends request to /authz-info in clear, and returns the body of the response.
func (c *Client) upload(ctx context.Context, server *url.URL, request CoAPRequest) ([]byte, error) {
	endpoint, err := c.authzInfoURL(server)
	if err != nil {
		return nil, err
	}
	conn, err := c.dialer().UDP(ctx, coapAddress(endpoint), nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	response, err := send(ctx, conn, endpoint, request)
	if err != nil {
		return nil, err
	}
	if isUploaded(response.Code) {
		return response.Body, nil
	}
	refusal := fmt.Errorf("%s: %w", endpoint, coapRefusal(response, core.InvalidToken))
	gotNonce := c.noteClientNonce(response)
	if gotNonce {
		return nil, fmt.Errorf("%w: %w", refusal, errNewToken)
	}
	return nil, refusal
}

func (c *Client) associateByDTLS(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	if token.Key.IsSecret() {
		return c.associateByPSK(ctx, server, token)
	}
	return c.associateByKeys(ctx, server, token)
}

// associateByPSK uses the token's key as the pre-shared key (RFC 9202 §3.3.2). The psk_identity is the token itself.
// If AuthzInfoURL is set, the token is uploaded there first, and the identity only names its key.
func (c *Client) associateByPSK(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	request := uploadOf(token)
	if c.config.AuthzInfoURL == "" {
		return c.dialDTLS(ctx, server, coapconn.PSK(request.Body, token.Key.Secret()))
	}
	if _, err := c.upload(ctx, server, request); err != nil {
		return nil, err
	}
	identity, err := ace.KeyIdentity(token.Key.ID())
	if err != nil {
		return nil, err
	}
	return c.dialDTLS(ctx, server, coapconn.PSK(identity, token.Key.Secret()))
}

// associateByKeys uploads the token, and then does a handshake with public keys (RFC 9202 §3.2.2).
// The server must have the key that the issuer sent as rs_cnf.
func (c *Client) associateByKeys(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	if token.ResourceKey == nil {
		return nil, errors.New(
			"the issuer sent no rs_cnf by which to know the server; register the server's key there")
	}
	own, err := coapconn.Wrap(token.Key.Signer())
	if err != nil {
		return nil, err
	}
	if _, err := c.upload(ctx, server, uploadOf(token)); err != nil {
		return nil, err
	}
	var isImpostor atomic.Bool // pion may report the server's alert in place of ours
	errImpostor := errors.New("the server's key is not that of rs_cnf")
	conn, err := c.dialDTLS(ctx, server, coapconn.Keys(own, func(public crypto.PublicKey) error {
		if shown, _ := core.NewPublicKey("", "", public); !shown.Equal(token.ResourceKey) {
			isImpostor.Store(true)
			return errImpostor
		}
		return nil
	}))
	if err != nil && isImpostor.Load() {
		return nil, errImpostor
	}
	return conn, err
}

// associateByOSCORE uploads the token with a nonce, and derives a context from the server's answer (RFC 9203 §4).
// Each context has its own socket, so a Recipient ID of one byte is enough.
func (c *Client) associateByOSCORE(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	upload := ace.Upload{Token: uploadOf(token).Body, Nonce: secret.Bytes(8), RecipientID: secret.Bytes(1)}
	request, err := oscoreUploadRequest(upload)
	if err != nil {
		return nil, err
	}
	body, err := c.upload(ctx, server, request)
	if err != nil {
		return nil, err
	}
	receipt, err := strictcbor.Map[ace.UploadReceipt](body)
	if err != nil || len(receipt.Nonce) == 0 || receipt.RecipientID == nil {
		return nil, errors.New("the server answered without nonce2 and ace_server_recipientid")
	}
	setup := coapconn.OSCORESetup{
		MasterSecret: token.Key.Secret(),
		Salt:         token.material.Salt,
		IDContext:    token.material.IDContext,
		Upload:       upload,
		Receipt:      receipt,
	}
	security, err := setup.ClientContext()
	if err != nil {
		return nil, err
	}
	return c.dialer().UDP(ctx, coapAddress(server), security)
}
