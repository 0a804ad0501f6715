package coap

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/pion/dtls/v3"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/ace"
	"github.com/edgeauth/edgeauth/internal/dtlspsk"
	"github.com/edgeauth/edgeauth/internal/strictcbor"
)

const handshakeTimeout = 30 * time.Second

// Offsets in a datagram's first record (RFC 6347 §4.1, §4.2.2).
const (
	epochAt          = 3
	handshakeTypeAt  = 13
	fragmentOffsetAt = 19
	helloRandomAt    = 27
)

// helloRandom returns the random of a datagram that starts a ClientHello.
func helloRandom(datagram []byte) (random [32]byte, ok bool) {
	const handshakeRecord, clientHello = 22, 1
	if len(datagram) < helloRandomAt+len(random) || datagram[0] != handshakeRecord || isEncrypted(datagram) ||
		datagram[handshakeTypeAt] != clientHello || [3]byte(datagram[fragmentOffsetAt:]) != [3]byte{} {
		return random, false
	}
	return [32]byte(datagram[helloRandomAt:]), true
}

func isEncrypted(datagram []byte) bool { return datagram[epochAt]|datagram[epochAt+1] != 0 }

// dealRecords lets a new handshake run beside an address's old session, which
// goes only when the new one is complete (RFC 6347 §4.2.8). So a rebooted
// device gets in at once, and a forged ClientHello ends nothing.
func (s *socket) dealRecords(ctx context.Context, remote netip.AddrPort, datagram []byte) {
	if len(datagram) < handshakeTypeAt || len(datagram) > maxDatagram {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	session, _ := s.peers.Peek(remote)
	shaking, _ := s.handshakes.Get(remote)
	if random, ok := helloRandom(datagram); ok {
		if session != nil && session.helloRandom == random {
			return
		}
		if shaking == nil || shaking.helloRandom != random {
			shaking = s.newPeer(ctx, remote)
			shaking.helloRandom = random
			replace(s.handshakes, s.config.MaxHandshakes, shaking)
			s.workers.Go(shaking.serveDTLS)
		}
	}
	if shaking != nil {
		shaking.link.deliver(datagram)
	}
	const alertRecord = 21 // in clear, anyone can forge one
	if session != nil && (isEncrypted(datagram) || shaking == nil && datagram[0] != alertRecord) {
		session.link.deliver(datagram)
	}
}

func (p *peer) serveDTLS() {
	defer p.close()
	logger := p.socket.config.Logger
	conn, err := p.shakeHands()
	if err != nil {
		logger.Debug("DTLS handshake failed", "remote", p.link.remote, "error", err)
		return
	}
	p.attach(sturdyConn{conn})
	if !p.socket.promote(p) {
		logger.Debug("DTLS session refused: all are in use", "remote", p.link.remote)
		p.end()
	}
	p.serve()
}

func (p *peer) shakeHands() (*dtls.Conn, error) {
	ctx, cancel := context.WithTimeout(p.ctx, handshakeTimeout)
	defer cancel()
	conn, err := dtls.ServerWithOptions(p.link, p.link.RemoteAddr(), dtlspsk.CipherSuites(), dtlspsk.Quiet(),
		dtls.WithPSK(func(identity []byte) (psk []byte, err error) {
			if p.role, psk, err = p.socket.resolveIdentity(ctx, identity); err != nil {
				_, _ = p.link.Write(illegalParameter[:])
			}
			return psk, err
		}))
	if err != nil {
		return nil, err
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// illegalParameter is the fatal alert that RFC 9202 §3.3.2 demands, where pion
// would send internal_error. Its sequence number lies beyond those of a handshake.
var illegalParameter = [...]byte{21, 0xfe, 0xfd, 0, 0, 0, 0, 0, 0, 1, 0, 0, 2, 2, 47}

// resolveIdentity tells the three forms of psk_identity apart: the name of an
// uploaded token's key, a client's ID, and a token itself.
func (s *Server) resolveIdentity(ctx context.Context, identity []byte) (role, []byte, error) {
	var key *core.Key
	var err error
	switch {
	case strictcbor.Value(identity).IsMap():
		var keyID string
		if keyID, err = ace.ParseKeyIdentity(identity); err == nil {
			key, err = s.config.Verifier.HeldKey(keyID)
		}
	case s.config.Clients != nil && core.CheckClientID(string(identity)) == nil:
		return s.resolveClient(ctx, string(identity))
	default:
		key, err = s.config.Verifier.Hold(ctx, identity)
	}
	if err != nil {
		return role{}, nil, err
	}
	return role{holder: &core.DTLSProof{Key: key}}, key.Secret(), nil
}

func (s *Server) resolveClient(ctx context.Context, id string) (role, []byte, error) {
	client, err := s.config.Clients.Client(ctx, id)
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		s.config.Logger.Error("looking up a client", "error", err)
	}
	if err != nil || len(client.PSK) == 0 {
		return role{}, nil, errors.New("the identity is no client with a PSK")
	}
	return role{client: &core.PSKCredential{ClientID: id, PSK: client.PSK}}, client.PSK, nil
}

// A sturdyConn skips the errors that pion reports for single bad records, on
// which go-coap would end the session (RFC 6347 §4.1.2.7).
type sturdyConn struct{ *dtls.Conn }

func (c sturdyConn) Read(buffer []byte) (int, error) {
	for {
		n, err := c.Conn.Read(buffer)
		if timeout, ok := errors.AsType[net.Error](err); err == nil || errors.Is(err, io.EOF) || ok && timeout.Timeout() {
			return n, err
		}
	}
}
