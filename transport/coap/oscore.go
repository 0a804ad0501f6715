package coap

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// dealOSCORE gives a context a peer only once a request has decrypted. The peer
// goes by the context and not by an address, so a NAT cannot part them.
func (s *socket) dealOSCORE(ctx context.Context, in arrival, outer message.Message) {
	security, request, binding, err := s.openRequest(ctx, outer)
	if err == nil {
		in.request, in.binding = &request, binding
		err = s.deliverOSCORE(ctx, security, in)
	}
	if err != nil {
		s.config.Logger.Debug("OSCORE request refused", "remote", in.from.remote, "error", err)
		s.sendTo(in.from, oscoreRefusal(outer, err, len(in.datagram)))
	}
}

func (s *socket) deliverOSCORE(ctx context.Context, security *securityContext, in arrival) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, found := s.protected.Peek(security)
	if !found {
		if in.binding.IsReplay() {
			return oscore.ErrReplay
		}
		if !s.makeRoomForContext() {
			return errAllObserving
		}
		p = s.newPeer(ctx, in.from)
		p.security, p.role = security, security.role
		p.attach(p.link)
		s.protected.Put(security, p)
		s.workers.Go(p.serve)
	}
	p.link.deliver(in)
	return nil
}

// makeRoomForContext never ends an observer, who would not learn of it. Any other peer leaves its context behind.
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
		s.protected.Get(security)
	}
	return false
}

var (
	errOuterBlocks  = errors.New("use inner Block options")
	errAllObserving = errors.New("too many observers")
	errNoClients    = errors.New("clients cannot be looked up")
)

// openRequest follows RFC 8613 §8.2, but for the replay window, which is the peer's to update.
func (s *Server) openRequest(ctx context.Context, outer message.Message) (_ *securityContext, request message.Message, _ *oscore.Exchange, _ error) {
	if outer.Options.HasOption(message.Block1) || outer.Options.HasOption(message.Block2) {
		return nil, request, nil, errOuterBlocks
	}
	header, err := oscore.ReadHeader(outer)
	if err != nil || header.KeyID == nil {
		return nil, request, nil, oscore.ErrMalformed
	}
	security := s.contexts.find(contextName{recipientID: string(header.KeyID)})
	switch {
	case security == nil || header.IDContext != nil && string(header.IDContext) != security.idContext:
		if security, err = s.presharedContext(ctx, header); err != nil {
			return nil, request, nil, err
		}
	case !s.config.Verifier.Holds(security.role.holder): // RFC 9203 §4.3
		return nil, request, nil, oscore.ErrNoContext
	}
	request, binding, err := security.OpenRequest(outer, header)
	if err == nil && security.role.client != nil && !s.contexts.add(security) {
		err = oscore.ErrNoContext
	}
	return security, request, binding, err
}

// presharedContext has the client's PSK for its master secret and the client's
// ID for its ID Context. The client picks its Sender ID, and ours is empty.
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
		MasterSecret: client.PSK, IDContext: header.IDContext, RecipientID: header.KeyID,
		Sequence: func() (uint64, error) { return s.config.Sequence.NextNumber(s.config.Now()) },
	})
	if err != nil {
		return nil, oscore.ErrNoContext
	}
	return &securityContext{Context: derived, name: name, role: role{client: &core.PSKCredential{ClientID: client.ID, PSK: client.PSK}}}, nil
}

// oscoreRefusal is unprotected, and names the cause if the request has paid for that.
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
	refusal.Options, refusal.Payload = message.Options{{ID: message.MaxAge}}, []byte(cause.Error())
	datagram, _ := coapmsg.Encode(refusal)
	if len(datagram) > amplification*received {
		return datagram[:len(datagram)-len(refusal.Payload)-1]
	}
	return datagram
}

// hearAt has the empty messages from an address, which OSCORE does not protect, go to p too.
func (s *socket) hearAt(p *peer, address netip.AddrPort) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if current, _ := s.protected.Get(p.security); current == p && p.heardAt != address {
		s.stopHearing(p)
		p.heardAt, s.listeners[address] = address, append(s.listeners[address], p)
	}
}

func (s *socket) stopHearing(p *peer) {
	s.listeners[p.heardAt] = slices.DeleteFunc(s.listeners[p.heardAt], func(other *peer) bool { return other == p })
	if len(s.listeners[p.heardAt]) == 0 {
		delete(s.listeners, p.heardAt)
	}
}
