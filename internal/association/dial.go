package association

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/pion/dtls/v3"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

const handshakeTimeout = 20 * time.Second

// A Dialer sets up associations. The zero value is ready to use.
type Dialer struct {
	coapconn.Dialer
	// AuthzInfo, if set, is the coap URL to which tokens are posted. By default a token with a symmetric key for DTLS
	// travels in the handshake, and any other goes to [DefaultAuthzInfo].
	AuthzInfo *url.URL
}

// Associate sets up a DTLS session or an OSCORE context with a server, as the scheme of its URL demands.
func (d Dialer) Associate(ctx context.Context, server *url.URL, token Token) (*udp.Conn, error) {
	profile := ProfileOf(server)
	if token.Key == nil || core.ProfileOfKey(token.Key) != profile {
		return nil, fmt.Errorf("the token came without a key for %s", profile)
	}
	return stepsByProfile[profile].associate(d, ctx, server, token)
}

// Handshake sets up a DTLS session, and gives up after 20 s.
func (d Dialer) Handshake(ctx context.Context, server *url.URL, credentials []dtls.ClientOption) (*udp.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	return d.DTLS(ctx, Address(server), credentials)
}

// upload sends request to /authz-info in clear, and returns the body of the response.
func (d Dialer) upload(ctx context.Context, server *url.URL, request upload) ([]byte, error) {
	endpoint := cmp.Or(d.AuthzInfo, DefaultAuthzInfo(server))
	conn, err := d.UDP(ctx, Address(endpoint), nil)
	if err != nil {
		return nil, err
	}
	defer func() { _ = conn.Close() }()
	return request.post(ctx, conn, endpoint)
}

func (d Dialer) associateByDTLS(ctx context.Context, server *url.URL, token Token) (*udp.Conn, error) {
	if token.Key.IsSecret() {
		return d.associateByPSK(ctx, server, token)
	}
	return d.associateByKeys(ctx, server, token)
}

// associateByPSK uses the token's key as the pre-shared key (RFC 9202 §3.3.2). The psk_identity is the token itself.
// If AuthzInfo is set, the token is uploaded there first, and the identity only names its key.
func (d Dialer) associateByPSK(ctx context.Context, server *url.URL, token Token) (*udp.Conn, error) {
	request := bareUpload(token.Value)
	if d.AuthzInfo == nil {
		return d.Handshake(ctx, server, coapconn.PSK(request.body, token.Key.Secret()))
	}
	if _, err := d.upload(ctx, server, request); err != nil {
		return nil, err
	}
	identity, err := ace.KeyIdentity(token.Key.ID())
	if err != nil {
		return nil, err
	}
	return d.Handshake(ctx, server, coapconn.PSK(identity, token.Key.Secret()))
}

// associateByKeys uploads the token, and then does a handshake with public keys (RFC 9202 §3.2.2).
// The server must have the key that the issuer sent as rs_cnf.
func (d Dialer) associateByKeys(ctx context.Context, server *url.URL, token Token) (*udp.Conn, error) {
	if token.ResourceKey == nil {
		return nil, errors.New(
			"the issuer sent no rs_cnf by which to know the server; register the server's key there")
	}
	own, err := coapconn.Wrap(token.Key.Signer())
	if err != nil {
		return nil, err
	}
	if _, err := d.upload(ctx, server, bareUpload(token.Value)); err != nil {
		return nil, err
	}
	var isImpostor atomic.Bool // pion may report the server's alert in place of ours
	errImpostor := errors.New("the server's key is not that of rs_cnf")
	conn, err := d.Handshake(ctx, server, coapconn.Keys(own, func(public crypto.PublicKey) error {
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
func (d Dialer) associateByOSCORE(ctx context.Context, server *url.URL, token Token) (*udp.Conn, error) {
	content := ace.Upload{Token: bareUpload(token.Value).body, Nonce: secret.Bytes(8), RecipientID: secret.Bytes(1)}
	request, err := oscoreUpload(content)
	if err != nil {
		return nil, err
	}
	body, err := d.upload(ctx, server, request)
	if err != nil {
		return nil, err
	}
	receipt, err := strictcbor.Map[ace.UploadReceipt](body)
	if err != nil || len(receipt.Nonce) == 0 || receipt.RecipientID == nil {
		return nil, errors.New("the server answered without nonce2 and ace_server_recipientid")
	}
	setup := coapconn.OSCORESetup{
		MasterSecret: token.Key.Secret(),
		Salt:         token.Salt,
		IDContext:    token.IDContext,
		Upload:       content,
		Receipt:      receipt,
	}
	security, err := setup.ClientContext()
	if err != nil {
		return nil, err
	}
	return d.UDP(ctx, Address(server), security)
}
