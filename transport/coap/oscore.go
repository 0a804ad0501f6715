package coap

import (
	"context"
	"errors"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/handoff"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// presharedQueueLength is how many messages of pre-shared contexts may wait. More are dropped.
const presharedQueueLength = 256

var (
	errAllObserving = errors.New("too many observers")
	errNoClients    = errors.New("clients cannot be looked up")
)

// receiveOSCORE decrypts a request, and passes it to the peer of its security context. The peer is found by the
// context and not by an address, so it survives a NAT rebinding.
func (s *socket) receiveOSCORE(in *arrival) handoff.Task {
	header, err := oscore.ReadHeader(in.Message)
	if err != nil || header.KeyID == nil {
		s.refuseOSCORE(in, oscore.ErrMalformed)
		return nil
	}
	security := s.contexts.find(contextName{recipientID: string(header.KeyID)})
	namesTokenContext := security != nil && (header.IDContext == nil || string(header.IDContext) == security.idContext)
	switch {
	case namesTokenContext && s.config.Verifier.Holds(security.role.holder): // RFC 9203 §4.3
		return s.open(security, in, header)
	case namesTokenContext || header.IDContext == nil:
		s.refuseOSCORE(in, oscore.ErrNoContext)
	default:
		s.queuePreshared(&presharedMessage{arrival: *in, header: header})
	}
	return nil
}

// A presharedMessage is a request with its header, or an ACK or RST with its peer.
type presharedMessage struct {
	arrival
	header oscore.Header
	peer   *peer
}

func (s *socket) queuePreshared(m *presharedMessage) {
	select {
	case s.preshared <- m:
	default:
	}
}

// openPreshared handles the messages of pre-shared contexts, in their order, until ctx ends. Their clients and their
// sequence numbers come from the store, which must not hold up the socket.
func (s *socket) openPreshared(ctx context.Context) {
	s.readers.Loop(func() (handoff.Task, bool) {
		select {
		case <-ctx.Done():
			return nil, false
		case in := <-s.preshared:
			if in.peer != nil {
				return in.peer.receive(&in.arrival), true
			}
			security, err := s.presharedContext(ctx, in.header)
			if err != nil {
				s.refuseOSCORE(&in.arrival, err)
				return nil, true
			}
			return s.open(security, &in.arrival, in.header), true
		}
	})
}

// open does the steps of RFC 8613 §8.2, except the update of the replay window, which is acceptOSCORE.
func (s *socket) open(security *securityContext, in *arrival, header oscore.Header) handoff.Task {
	request, binding, err := security.OpenRequest(in.Message, header)
	if err != nil {
		s.refuseOSCORE(in, err)
		return nil
	}
	if security.role.client != nil { // a pre-shared context is stored only once a request has decrypted
		if stored := s.contexts.add(security); stored != security {
			return s.open(stored, in, header) // another socket was first
		}
	}
	p, err := s.peerOfContext(security, binding, in.from)
	if err != nil {
		s.refuseOSCORE(in, err)
		return nil
	}
	in.outer = outerBlocksOf(in)
	in.Message = request
	in.binding = binding
	return p.receive(in)
}

// peerOfContext returns a context's peer, and creates it if needed. A known replay creates none.
func (s *socket) peerOfContext(
	security *securityContext, binding *oscore.Exchange, from udpsock.Address,
) (*peer, error) {
	name := peerName{serial: security.serial}
	if p := s.authenticated.find(name); p != nil {
		return p, nil
	}
	if binding.IsReplay() {
		return nil, oscore.ErrReplay
	}
	p := s.newPeer(name, security.role, from)
	p.security = security
	if isAdded := s.authenticated.add(p); !isAdded {
		return nil, errAllObserving
	}
	return p, nil
}

// acceptOSCORE enters a request into its context's replay window, and reports whether the request may run. A valid Echo
// value proves that the request is fresh, and so restores a lost window (RFC 8613, Appendix B.1.2).
// The caller holds the lock.
func (p *peer) acceptOSCORE(e *exchange, hasValidEcho bool) bool {
	if hasValidEcho {
		e.binding.Synchronize()
	}
	// In a cluster, other servers derive the same pre-shared context. Only an Echo value keeps a request from being
	// accepted there too, and its nonce from protecting two responses.
	isSharedContext := p.role.client != nil && p.socket.config.SharedClients
	if isSharedContext && !hasValidEcho {
		p.challenge(e)
		return false
	}
	err := e.binding.Accept()
	if errors.Is(err, oscore.ErrUnsynchronized) {
		p.challenge(e)
		return false
	}
	if err != nil {
		request := message.Message{Type: e.header.Type, MessageID: e.header.MessageID, Token: e.header.Token}
		p.send(encodeOrNil(oscoreRefusal(request, err)), e.from)
		return false
	}
	p.heard(e.from, e.received)
	isFirstUse := p.socket.contexts.prove(p.security)
	if isFirstUse {
		p.keepToken()
	}
	return true
}

// presharedContext returns the context with which a client reaches the authorization server. Its master secret is the
// client's PSK, and its ID Context the client's ID or handle. The client picks its Sender ID; the server's is empty.
func (s *Server) presharedContext(ctx context.Context, header oscore.Header) (*securityContext, error) {
	client, err := s.findClient(ctx, string(header.IDContext))
	if err != nil {
		s.logLookup(ctx, err)
		return nil, errNoClients
	}
	if client == nil || s.config.Sequence == nil {
		return nil, oscore.ErrNoContext
	}
	name := contextName{string(header.KeyID), string(header.IDContext) + " " + string(client.PSK)}
	if known := s.contexts.find(name); known != nil {
		return known, nil
	}
	derived, err := oscore.New(oscore.Parameters{
		MasterSecret: client.PSK,
		IDContext:    header.IDContext,
		RecipientID:  header.KeyID,
		Sequence:     func() (uint64, error) { return s.config.Sequence.NextNumber(s.config.Now()) },
	})
	if err != nil {
		return nil, oscore.ErrNoContext
	}
	return &securityContext{Context: derived, name: name, serial: s.serial.Add(1), role: clientRole(client)}, nil
}

func (s *socket) refuseOSCORE(in *arrival, cause error) {
	s.config.Logger.Debug("OSCORE request refused", "remote", in.from.Remote, "error", cause)
	s.sendPlain(oscoreRefusal(in.Message, cause), in.from)
}

// protectionFailure returns the error to send in place of a response that cannot be protected. The usual cause is a
// store that cannot reserve sequence numbers for a pre-shared context.
func (s *socket) protectionFailure(response message.Message, cause error) message.Message {
	failure := diagnostic(codes.InternalServerError, "")
	if core.AsError(cause).Code == core.TemporarilyUnavailable {
		failure.Code = codes.ServiceUnavailable
	} else if hasLogged := s.hasLoggedUnprotected.Swap(true); !hasLogged { // replays must not flood the log
		s.config.Logger.Error("an OSCORE response cannot be protected; this is logged only once", "error", cause)
	}
	failure.Type = response.Type
	failure.MessageID = response.MessageID
	failure.Token = response.Token
	return failure
}

// oscoreRefusal returns the unprotected error response to a request, with the cause as its payload (RFC 8613 §8.2).
func oscoreRefusal(request message.Message, cause error) message.Message {
	refusal := coapmsg.Reply(request, codes.BadOption)
	switch {
	case errors.Is(cause, oscore.ErrNoContext), errors.Is(cause, oscore.ErrReplay):
		refusal.Code = codes.Unauthorized
	case errors.Is(cause, errAllObserving), errors.Is(cause, errNoClients):
		refusal.Code = codes.ServiceUnavailable
	case errors.Is(cause, oscore.ErrDecryption):
		refusal.Code = codes.BadRequest
	}
	refusal.Options = message.Options{{ID: message.MaxAge}} // zero, so that no proxy caches it
	refusal.Payload = []byte(cause.Error())
	return refusal
}
