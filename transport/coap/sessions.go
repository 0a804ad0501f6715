package coap

import (
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/coapconn"
)

const (
	// handshakeBudget covers the largest identity, sent several times. Left to
	// itself, pion buffers 2 MB of fragments for anyone.
	handshakeBudget = 64 << 10
	// evictableAfter keeps newcomers to a full socket from pushing out sessions that are in use.
	evictableAfter = time.Minute
)

// dealRecords lets a new handshake run beside an address's old session, which
// goes only when the new one is complete (RFC 6347 §4.2.8). So a rebooted
// device gets in at once, and a forged ClientHello ends nothing.
func (s *socket) dealRecords(ctx context.Context, from sender, datagram []byte) {
	if len(datagram) < coapconn.RecordHeaderSize || len(datagram) > coapconn.MaxDatagram {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	session, _ := s.peers.Peek(peerName{address: from.remote})
	shaking, _ := s.handshakes.Get(peerName{address: from.remote})
	if random, ok := coapconn.HelloRandom(datagram); ok {
		if session != nil && session.helloRandom == random {
			return
		}
		if shaking == nil || shaking.helloRandom != random {
			shaking = s.newPeer(ctx, from)
			shaking.helloRandom, shaking.offersPSK = random, coapconn.OffersPSK(datagram)
			replace(s.handshakes, s.config.MaxHandshakes, shaking)
			s.workers.Go(shaking.serveDTLS)
		}
	}
	if shaking != nil {
		if shaking.handshakeBytes += len(datagram); shaking.handshakeBytes > handshakeBudget {
			shaking.end()
		} else {
			shaking.link.deliver(arrival{datagram: slices.Clone(datagram), from: from})
		}
	}
	records, connectionID := coapconn.ProtectedRecords(datagram)
	if connectionID != "" {
		session = s.byConnectionID[connectionID]
	}
	if session == nil || session.connectionID != connectionID || len(records) == 0 {
		return
	}
	session.link.deliver(arrival{datagram: records, from: from})
	// A pion client repeats a Finished that has a Connection ID under its first
	// sequence number, so our own pion drops it and never repeats the last flight.
	if flight := session.link.lastFlight.Load(); connectionID != "" && coapconn.IsFirstOfEpoch(records) && flight != nil && len(*flight) <= amplification*len(records) {
		s.sendTo(from, *flight)
	}
}

// promote makes a session of a completed handshake, if there is room.
func (s *socket) promote(p *peer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if current, _ := s.handshakes.Peek(p.name); current != p || s.byConnectionID[p.connectionID] != nil {
		return false
	}
	s.handshakes.Delete(p.name)
	old, taken := s.peers.Peek(p.name)
	// A NAT may have given away the address of a device that sleeps, and that its Connection ID will bring back.
	if taken && old.connectionID != "" && !old.role.equal(p.role) {
		s.peers.Delete(old.name)
		old.name, taken = peerName{connectionID: old.connectionID}, false
		s.peers.Put(old.name, old)
	}
	if _, oldest, _ := s.peers.Oldest(); !taken && s.peers.Len() >= s.config.MaxSessions && oldest.silence(s.config.Now()) < evictableAfter {
		return false
	}
	replace(s.peers, s.config.MaxSessions, p)
	if p.connectionID != "" {
		s.byConnectionID[p.connectionID] = p
	}
	return true
}
