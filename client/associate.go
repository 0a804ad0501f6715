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
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

const handshakeTimeout = 20 * time.Second

var authzInfoPath = &url.URL{Path: "/authz-info"}

func (c *Client) dialer() coapconn.Dialer { return coapconn.Dialer{AckTimeout: c.config.AckTimeout} }

func (c *Client) shakeHands(ctx context.Context, server *url.URL, credentials []dtls.ClientOption) (*udp.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	return c.dialer().DTLS(ctx, coapAddress(server), credentials)
}

// associate sets up whichever kind of association the token's key is for.
func (c *Client) associate(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	switch key := token.Key; {
	case token.isUpdate:
		return nil, fmt.Errorf("the association has been lost: %w", errNewToken)
	case key == nil || (key.Algorithm() == core.MasterSecret) != (profileOf(server) == core.CoAPOSCORE):
		return nil, fmt.Errorf("the token came without a key for %s", profileOf(server))
	case key.Algorithm() == core.MasterSecret:
		return c.associateByOSCORE(ctx, server, token)
	case key.IsSecret():
		return c.associateByPSK(ctx, server, token)
	}
	return c.associateByKeys(ctx, server, token)
}

// uploadOf sends a CWT in binary, even if its issuer gave it as base64url.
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

// upload posts in clear, by default to the server's own /authz-info.
func (c *Client) upload(ctx context.Context, server *url.URL, request CoAPRequest) (receipt []byte, err error) {
	endpoint := server.ResolveReference(authzInfoPath)
	if server.Scheme == "coaps" {
		endpoint.Scheme, endpoint.Host = "coap", net.JoinHostPort(server.Hostname(), "5683")
	}
	if c.config.AuthzInfoURL != "" {
		if endpoint, err = parseCoAPURL(c.config.AuthzInfoURL); err != nil {
			return nil, err
		}
	}
	conn, err := c.dialer().UDP(ctx, coapAddress(endpoint), nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	response, err := send(ctx, conn, endpoint, request)
	switch {
	case err != nil:
		return nil, err
	case response.Code == codes.Created:
		return response.Body, nil
	}
	err = fmt.Errorf("%s: %w", endpoint, coapRefusal(response, core.InvalidToken))
	if c.noteClientNonce(response) {
		return nil, fmt.Errorf("%w: %w", err, errNewToken)
	}
	return nil, err
}

// associateByPSK follows RFC 9202 §3.3.2.
func (c *Client) associateByPSK(ctx context.Context, server *url.URL, token *Token) (_ *udp.Conn, err error) {
	request := uploadOf(token)
	identity := request.Body
	if c.config.AuthzInfoURL != "" {
		if _, err := c.upload(ctx, server, request); err != nil {
			return nil, err
		}
		if identity, err = ace.KeyIdentity(token.Key.ID()); err != nil {
			return nil, err
		}
	}
	return c.shakeHands(ctx, server, coapconn.PSK(identity, token.Key.Secret()))
}

// associateByKeys follows RFC 9202 §3.2.2.
func (c *Client) associateByKeys(ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error) {
	if token.ResourceKey == nil {
		return nil, errors.New("the issuer sent no rs_cnf by which to know the server; register the server's key there")
	}
	own, err := coapconn.Wrap(token.Key.Signer())
	if err == nil {
		_, err = c.upload(ctx, server, uploadOf(token))
	}
	if err != nil {
		return nil, err
	}
	var isImpostor atomic.Bool // pion may report the server's alert in place of ours
	errImpostor := errors.New("the server's key is not that of rs_cnf")
	conn, err := c.shakeHands(ctx, server, coapconn.Keys(own, func(public crypto.PublicKey) error {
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

// associateByOSCORE follows RFC 9203 §4. Each context has a socket of its own, so the shortest Recipient ID will do.
func (c *Client) associateByOSCORE(ctx context.Context, server *url.URL, token *Token) (_ *udp.Conn, err error) {
	request := uploadOf(token)
	upload := ace.Upload{Token: request.Body, Nonce: secret.Bytes(8), RecipientID: secret.Bytes(1)}
	request.ContentFormat = ace.ContentFormat
	if request.Body, err = strictcbor.Marshal(upload); err != nil {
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
	parameters := oscore.Parameters{MasterSecret: token.Key.Secret(), SenderID: receipt.RecipientID, RecipientID: upload.RecipientID}
	if token.material.IDContext != "" {
		parameters.IDContext = []byte(token.material.IDContext)
	}
	if parameters.MasterSalt, err = ace.MasterSalt(token.material.Salt, upload.Nonce, receipt.Nonce); err != nil {
		return nil, err
	}
	return c.dialOSCORE(ctx, server, parameters)
}

func (c *Client) dialOSCORE(ctx context.Context, server *url.URL, parameters oscore.Parameters) (*udp.Conn, error) {
	security, err := oscore.New(parameters)
	if err != nil {
		return nil, err
	}
	return c.dialer().UDP(ctx, coapAddress(server), security)
}
