package coap

import (
	"context"
	"crypto"
	"errors"
	"log/slog"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
	"github.com/edgeauth/edgeauth/internal/dtlsserver"
	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// A dtlsClient is the dtlsserver.Peer of one handshake. It finds out the client's role, and gets a peer once the
// handshake has proved that role.
type dtlsClient struct {
	socket *socket
	from   udpsock.Address
	role   role
	serial uint64
	peer   *peer
}

func (s *socket) newDTLSClient(from udpsock.Address) dtlsserver.Peer {
	return &dtlsClient{socket: s, from: from, serial: s.serial.Add(1)}
}

// AcceptIdentity sets the role from a psk_identity, and returns the PSK that the handshake must prove.
func (c *dtlsClient) AcceptIdentity(ctx context.Context, identity []byte) ([]byte, error) {
	claimed, psk, err := c.socket.resolveIdentity(ctx, identity)
	if err != nil {
		return nil, err
	}
	c.role = claimed
	return psk, nil
}

// AcceptPublicKey sets the role from a public key, for which a token must be held (RFC 9202 §3.2.2).
func (c *dtlsClient) AcceptPublicKey(public crypto.PublicKey) error {
	key, err := core.NewPublicKey("", "", public)
	if err != nil {
		return err
	}
	if !c.socket.config.Verifier.Holds(key) {
		return errors.New("no valid token is held for the client's key")
	}
	c.role = role{holder: key}
	return nil
}

func (c *dtlsClient) IsSameAs(other dtlsserver.Peer) bool {
	otherClient, ok := other.(*dtlsClient)
	return ok && c.role.equal(otherClient.role)
}

func (c *dtlsClient) Start(session *dtlsserver.Session) bool {
	s := c.socket
	p := s.newPeer(peerName{serial: c.serial}, c.role, c.from)
	p.session = session
	p.markVerified(p.address) // the handshake has done that
	isAdded := s.authenticated.add(p)
	if !isAdded {
		s.config.Logger.Debug("DTLS session refused: all are in use", "remote", c.from.Remote)
		return false
	}
	p.keepToken()
	c.peer = p
	return true
}

func (c *dtlsClient) Receive(content []byte, from udpsock.Address) handoff.Task {
	in, ok := decode(content, from)
	if !ok || c.peer == nil {
		return nil
	}
	return c.peer.receive(&in)
}

// End may be called while Start runs, so it finds the peer by its name.
func (c *dtlsClient) End() {
	if p := c.socket.authenticated.find(peerName{serial: c.serial}); p != nil {
		p.end()
	}
}

// resolveIdentity returns the role and the PSK for a psk_identity, which names a client or stands for a token.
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

// A handleSource is a core.ClientSource that also finds clients by their handles, as a node's store does.
type handleSource interface {
	ClientByHandle(ctx context.Context, handle string) (*core.Client, error)
}

// findClient returns the client with this ID or handle, or nil if there is none or it has no PSK.
func (s *Server) findClient(ctx context.Context, name string) (*core.Client, error) {
	isClientID := core.CheckClientID(name) == nil // a handle has the form of an ID too
	if !isClientID || s.config.Clients == nil {
		return nil, nil
	}
	client, err := s.config.Clients.Client(ctx, name)
	byHandle, hasHandles := s.config.Clients.(handleSource)
	if errors.Is(err, core.ErrNotFound) && hasHandles && len(name) == clienthandle.MaxBytes {
		client, err = byHandle.ClientByHandle(ctx, name)
	}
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
