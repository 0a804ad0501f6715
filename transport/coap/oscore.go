package coap

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// dispatchOSCORE decrypts a request, and passes it to the peer of its security context. A context gets a peer only once
// a request has decrypted. The peer is found by the context and not by an address, so it survives a NAT rebinding.
func (s *socket) dispatchOSCORE(ctx context.Context, in arrival, outer message.Message) {
	if err := s.openAndDeliver(ctx, in, outer); err != nil {
		s.config.Logger.Debug("OSCORE request refused", "remote", in.from.remote, "error", err)
		s.sendTo(in.from, oscoreRefusal(outer, err, len(in.datagram)))
	}
}

// openAndDeliver does the steps of RFC 8613 §8.2, except the update of the replay window, which the peer's gate does.
func (s *socket) openAndDeliver(ctx context.Context, in arrival, outer message.Message) error {
	if outer.Options.HasOption(message.Block1) || outer.Options.HasOption(message.Block2) {
		return errOuterBlocks
	}
	header, err := oscore.ReadHeader(outer)
	if err != nil || header.KeyID == nil {
		return oscore.ErrMalformed
	}
	security, err := s.contextFor(ctx, header)
	if err != nil {
		return err
	}
	request, binding, err := security.OpenRequest(outer, header)
	if err != nil {
		return err
	}
	if security.role.client != nil { // a pre-shared context is stored only once a request has decrypted
		added := s.contexts.add(security)
		if !added {
			return oscore.ErrNoContext
		}
	}
	in.request = &request
	in.binding = binding
	return s.deliverOSCORE(ctx, security, in)
}

// deliverOSCORE queues a decrypted request for the peer of its context. A replay never creates a peer.
func (s *socket) deliverOSCORE(ctx context.Context, security *securityContext, in arrival) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, found := s.protected.Peek(security)
	if !found {
		if in.binding.IsReplay() {
			return oscore.ErrReplay
		}
		hasRoom := s.makeRoomForContext()
		if !hasRoom {
			return errAllObserving
		}
		p = s.newPeer(ctx, in.from)
		p.security = security
		p.role = security.role
		p.attach(p.link)
		s.protected.Put(security, p)
		s.workers.Go(p.serve)
	}
	p.link.deliver(in)
	return nil
}

// makeRoomForContext evicts the least recently active OSCORE peer if the table is full, and reports whether there is
// room. An evicted peer's context stays usable. An observer is never evicted, since it would not notice.
func (s *socket) makeRoomForContext() bool {
	if s.protected.Len() < s.config.MaxSessions {
		return true
	}
	for range s.protected.Len() {
		security, oldest, _ := s.protected.Oldest()
		if !oldest.observing.Load() {
			s.protected.Delete(security)
			oldest.end()
			return true
		}
		s.protected.Get(security) // moves it to the recent end
	}
	return false
}

var (
	errOuterBlocks  = errors.New("use inner Block options")
	errAllObserving = errors.New("too many observers")
	errNoClients    = errors.New("clients cannot be looked up")
)

// contextFor returns the security context that a request names: that of a valid token, or a client's pre-shared one.
func (s *Server) contextFor(ctx context.Context, header oscore.Header) (*securityContext, error) {
	security := s.contexts.find(contextName{recipientID: string(header.KeyID)})
	namesTokenContext := security != nil && (header.IDContext == nil || string(header.IDContext) == security.idContext)
	if !namesTokenContext {
		return s.presharedContext(ctx, header)
	}
	if !s.config.Verifier.Holds(security.role.holder) { // RFC 9203 §4.3
		return nil, oscore.ErrNoContext
	}
	return security, nil
}

// presharedContext returns the context with which a client reaches the authorization server. Its master secret is the
// client's PSK, and its ID Context is the client's ID. The client picks its Sender ID, and the server's is empty.
func (s *Server) presharedContext(ctx context.Context, header oscore.Header) (*securityContext, error) {
	client, err := s.findClient(ctx, string(header.IDContext))
	if err != nil {
		s.logLookup(ctx, err)
		return nil, errNoClients
	}
	if client == nil || s.config.Sequence == nil {
		return nil, oscore.ErrNoContext
	}
	name := contextName{string(header.KeyID), client.ID + " " + string(client.PSK)}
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
	return &securityContext{Context: derived, name: name, role: clientRole(client)}, nil
}

// oscoreRefusal returns the unprotected error response to a request of received bytes (RFC 8613 §8.2).
// It includes the cause as a diagnostic payload, unless that would exceed the amplification limit.
func oscoreRefusal(request message.Message, cause error, received int) []byte {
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
	datagram, _ := coapmsg.Encode(refusal)
	if len(datagram) > amplification*received {
		return datagram[:len(datagram)-len(refusal.Payload)-1] // also without the payload marker
	}
	return datagram
}

// hearAt records the latest address of an OSCORE peer. OSCORE does not protect an empty ACK or an RST,
// so only their address can lead those to p.
func (s *socket) hearAt(p *peer, address netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	current, _ := s.protected.Get(p.security)
	if current == p && p.heardAt != address {
		s.stopHearing(p)
		p.heardAt = address
		s.listeners[address] = append(s.listeners[address], p)
	}
}

// stopHearing undoes hearAt. The caller holds the lock.
func (s *socket) stopHearing(p *peer) {
	s.listeners[p.heardAt] = slices.DeleteFunc(s.listeners[p.heardAt], func(other *peer) bool { return other == p })
	if len(s.listeners[p.heardAt]) == 0 {
		delete(s.listeners, p.heardAt)
	}
}
