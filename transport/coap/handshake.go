package coap

import (
	"context"
	"crypto"
	"errors"
	"log/slog"
	"time"

	"github.com/pion/dtls/v3"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

const handshakeTimeout = 30 * time.Second

func (p *peer) serveDTLS() {
	defer p.close()
	logger := p.socket.config.Logger
	conn, err := p.shakeHands()
	if err != nil {
		logger.Debug("DTLS handshake failed", "remote", p.link.first.remote, "error", err)
		return
	}
	p.keepToken()
	p.attach(conn)
	if !p.socket.promote(p) {
		logger.Debug("DTLS session refused: all are in use", "remote", p.link.first.remote)
		p.end()
	}
	p.serve()
}

func (p *peer) shakeHands() (*dtls.Conn, error) {
	ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
	defer cancel()
	connectionID := secret.Bytes(coapconn.ConnectionIDBytes)
	conn, err := dtls.ServerWithOptions(p.link, &p.link.first, append(p.credentials(ctx), coapconn.Quiet(),
		dtls.WithConnectionIDGenerator(func() []byte {
			p.connectionID = string(connectionID)
			return connectionID
		}))...)
	if err != nil {
		return nil, err
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// credentials goes by whether the client offers a PSK suite, which it does only
// if it has a PSK. pion would take the first suite in common, of either kind.
func (p *peer) credentials(ctx context.Context) []dtls.ServerOption {
	s := p.socket
	if p.offersPSK || s.config.Key == nil {
		return []dtls.ServerOption{dtls.WithCipherSuites(coapconn.PSKSuites()...), dtls.WithPSK(func(identity []byte) (psk []byte, err error) {
			if p.role, psk, err = s.resolveIdentity(ctx, identity); err != nil {
				_, _ = p.link.Write(illegalParameter[:])
			}
			return psk, err
		})}
	}
	return []dtls.ServerOption{
		dtls.WithCipherSuites(coapconn.KeySuites()...), dtls.WithCertificates(s.certificate), dtls.WithClientAuth(dtls.RequireAnyClientCert),
		coapconn.CheckPeerKey(func(public crypto.PublicKey) (err error) {
			if p.role.holder, err = core.NewPublicKey("", "", public); err == nil && !s.config.Verifier.Holds(p.role.holder) {
				err = errors.New("no valid token is held for the client's key") // RFC 9202 §3.2.2
			}
			return err
		}),
	}
}

// illegalParameter is the fatal alert that RFC 9202 §3.3.2 demands, where pion
// would send internal_error. Its sequence number lies beyond those of a handshake.
var illegalParameter = [...]byte{21, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 1, 0, 0, 2, 2, 47}

// resolveIdentity tells the three forms of psk_identity apart: a client's ID, the
// name of an uploaded token's key, and a token itself.
func (s *Server) resolveIdentity(ctx context.Context, identity []byte) (role, []byte, error) {
	var key *core.Key
	client, err := s.findClient(ctx, string(identity))
	switch {
	case err != nil:
		s.logLookup(ctx, err)
	case client != nil:
		return role{client: &core.PSKCredential{ClientID: client.ID, PSK: client.PSK}}, client.PSK, nil
	case strictcbor.Value(identity).IsMap():
		var keyID string
		if keyID, err = ace.ParseKeyIdentity(identity); err == nil {
			key, err = s.config.Verifier.HeldKey(keyID)
		}
	default:
		key, err = s.config.Verifier.Hold(ctx, identity)
	}
	if err != nil {
		return role{}, nil, err
	}
	if key == nil || !key.IsSecret() {
		return role{}, nil, errors.New("the token has no symmetric key")
	}
	return role{holder: key}, key.Secret(), nil
}

// findClient returns nil unless id is that of a client with a PSK.
func (s *Server) findClient(ctx context.Context, id string) (*core.Client, error) {
	if isID := core.CheckClientID(id) == nil; !isID || s.config.Clients == nil {
		return nil, nil
	}
	client, err := s.config.Clients.Client(ctx, id)
	if errors.Is(err, core.ErrNotFound) || err == nil && len(client.PSK) == 0 {
		return nil, nil
	}
	return client, err
}

// logLookup is quiet about an outage, in which any stranger could cause the line.
func (s *Server) logLookup(ctx context.Context, err error) {
	level := slog.LevelError
	if core.AsError(err).Code == core.TemporarilyUnavailable {
		level = slog.LevelDebug
	}
	s.config.Logger.Log(ctx, level, "looking up a client", "error", err)
}
