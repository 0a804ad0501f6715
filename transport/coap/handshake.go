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

// serveDTLS does the handshake, and then serves the session until it ends.
func (p *peer) serveDTLS() {
	defer p.close()
	logger := p.socket.config.Logger
	conn, err := p.handshake()
	if err != nil {
		logger.Debug("DTLS handshake failed", "remote", p.link.first.remote, "error", err)
		return
	}
	p.keepToken()
	p.attach(conn)
	promoted := p.socket.promote(p)
	if !promoted {
		logger.Debug("DTLS session refused: all are in use", "remote", p.link.first.remote)
		p.end()
	}
	p.serve()
}

func (p *peer) handshake() (*dtls.Conn, error) {
	ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
	defer cancel()
	connectionID := secret.Bytes(coapconn.ConnectionIDBytes)
	generateID := func() []byte { // pion calls it only if the client supports Connection IDs
		p.connectionID = string(connectionID)
		return connectionID
	}
	options := append(p.credentials(ctx), coapconn.Quiet(), dtls.WithConnectionIDGenerator(generateID))
	conn, err := dtls.ServerWithOptions(p.link, &p.link.first, options...)
	if err != nil {
		return nil, err
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// credentials returns the options for a handshake with either a PSK or public keys. It chooses PSK if the client
// offers a PSK suite, which a client does only if it has a PSK. pion would take the first common suite of either kind.
func (p *peer) credentials(ctx context.Context) []dtls.ServerOption {
	if p.offersPSK || p.socket.config.Key == nil {
		return []dtls.ServerOption{
			dtls.WithCipherSuites(coapconn.PSKSuites()...),
			dtls.WithPSK(func(identity []byte) ([]byte, error) { return p.acceptIdentity(ctx, identity) }),
		}
	}
	return []dtls.ServerOption{
		dtls.WithCipherSuites(coapconn.KeySuites()...),
		dtls.WithCertificates(p.socket.certificate),
		dtls.WithClientAuth(dtls.RequireAnyClientCert),
		coapconn.CheckPeerKey(p.acceptPublicKey),
	}
}

// acceptIdentity sets the peer's role from its psk_identity, and returns the PSK that the handshake must prove.
func (p *peer) acceptIdentity(ctx context.Context, identity []byte) ([]byte, error) {
	claimed, psk, err := p.socket.resolveIdentity(ctx, identity)
	if err != nil {
		_, _ = p.link.Write(illegalParameter[:])
		return nil, err
	}
	p.role = claimed
	return psk, nil
}

// acceptPublicKey sets the peer's role from its public key, for which a token must be held (RFC 9202 §3.2.2).
func (p *peer) acceptPublicKey(public crypto.PublicKey) error {
	key, err := core.NewPublicKey("", "", public)
	if err != nil {
		return err
	}
	if !p.socket.config.Verifier.Holds(key) {
		return errors.New("no valid token is held for the client's key")
	}
	p.role.holder = key
	return nil
}

// illegalParameter is the fatal alert that RFC 9202 §3.3.2 demands, where pion
// would send internal_error. Its sequence number is higher than any in a handshake.
var illegalParameter = [...]byte{21, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 1, 0, 0, 2, 2, 47}

// resolveIdentity returns the role and the PSK for a psk_identity, which is a client's ID or stands for a token.
func (s *Server) resolveIdentity(ctx context.Context, identity []byte) (role, []byte, error) {
	client, err := s.findClient(ctx, string(identity))
	if err != nil {
		s.logLookup(ctx, err)
		return role{}, nil, err
	}
	if client != nil {
		return clientRole(client), client.PSK, nil
	}
	key, err := s.tokenKey(ctx, identity)
	if err != nil {
		return role{}, nil, err
	}
	if key == nil || !key.IsSecret() {
		return role{}, nil, errors.New("the token has no symmetric key")
	}
	return role{holder: key}, key.Secret(), nil
}

// tokenKey returns the key for a psk_identity that is a token, or a CBOR map that names an uploaded token's key.
func (s *Server) tokenKey(ctx context.Context, identity []byte) (*core.Key, error) {
	if !strictcbor.Value(identity).IsMap() {
		return s.config.Verifier.Hold(ctx, identity)
	}
	keyID, err := ace.ParseKeyIdentity(identity)
	if err != nil {
		return nil, err
	}
	return s.config.Verifier.HeldKey(keyID)
}

// findClient returns the client with this ID, or nil if there is none or it has no PSK.
func (s *Server) findClient(ctx context.Context, id string) (*core.Client, error) {
	isClientID := core.CheckClientID(id) == nil
	if !isClientID || s.config.Clients == nil {
		return nil, nil
	}
	client, err := s.config.Clients.Client(ctx, id)
	if errors.Is(err, core.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if len(client.PSK) == 0 {
		return nil, nil
	}
	return client, nil
}

// logLookup logs that a client could not be looked up. During an outage of the store it logs at debug level,
// since any unauthenticated client could otherwise flood the log.
func (s *Server) logLookup(ctx context.Context, err error) {
	level := slog.LevelError
	if core.AsError(err).Code == core.TemporarilyUnavailable {
		level = slog.LevelDebug
	}
	s.config.Logger.Log(ctx, level, "looking up a client", "error", err)
}
