package coap

import (
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/internal/coapconn"
)

const (
	// handshakeBudget limits the bytes that one handshake may send. It covers the largest identity, sent several
	// times. Without it, pion would buffer 2 MB of fragments for any unauthenticated client.
	handshakeBudget = 64 << 10
	// evictableAfter is how long a session must be inactive before a new one can evict it from a full socket.
	evictableAfter = time.Minute
)

// dispatchRecords passes a DTLS datagram to the handshake and to the session that it may belong to. A new handshake
// runs beside the old session of its address, and replaces it only when it is complete (RFC 6347 §4.2.8). So a
// rebooted device can reconnect at once, and a forged ClientHello ends no session.
func (s *socket) dispatchRecords(ctx context.Context, from sender, datagram []byte) {
	if len(datagram) < coapconn.RecordHeaderSize || len(datagram) > coapconn.MaxDatagram {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	session, _ := s.peers.Peek(peerName{address: from.remote})
	pending, _ := s.handshakes.Get(peerName{address: from.remote})
	if random, isHello := coapconn.HelloRandom(datagram); isHello {
		if session != nil && session.helloRandom == random {
			return // a late copy of the ClientHello that started the session
		}
		if pending == nil || pending.helloRandom != random {
			pending = s.newPeer(ctx, from)
			pending.helloRandom = random
			pending.offersPSK = coapconn.OffersPSK(datagram)
			replace(s.handshakes, s.config.MaxHandshakes, pending)
			s.workers.Go(pending.serveDTLS)
		}
	}
	if pending != nil {
		deliverToHandshake(pending, from, datagram)
	}
	s.deliverToSession(session, from, datagram)
}

// deliverToHandshake queues a datagram for a handshake, or ends the handshake if it has used up its budget.
func deliverToHandshake(pending *peer, from sender, datagram []byte) {
	pending.handshakeBytes += len(datagram)
	if pending.handshakeBytes > handshakeBudget {
		pending.end()
		return
	}
	pending.link.deliver(arrival{datagram: slices.Clone(datagram), from: from})
}

// deliverToSession queues a datagram's protected records for the session that their Connection ID names. Without a
// Connection ID they go to session, which is that of the sender's address, or nil. The caller holds the lock.
func (s *socket) deliverToSession(session *peer, from sender, datagram []byte) {
	records, connectionID := coapconn.ProtectedRecords(datagram)
	if connectionID != "" {
		session = s.byConnectionID[connectionID]
	}
	if session == nil || session.connectionID != connectionID || len(records) == 0 {
		return
	}
	session.link.deliver(arrival{datagram: records, from: from})
	// If the server's last flight is lost, a pion client with a Connection ID repeats its Finished with the same
	// sequence number. The server's pion drops that as a replay, so the flight has to be sent again from here.
	isFinished := connectionID != "" && coapconn.IsFirstOfEpoch(records)
	flight := session.link.lastFlight.Load()
	if isFinished && flight != nil && len(*flight) <= amplification*len(records) {
		s.sendTo(from, *flight)
	}
}

// promote turns a completed handshake into a session, and reports whether there was room for it.
func (s *socket) promote(p *peer) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if current, _ := s.handshakes.Peek(p.name); current != p || s.byConnectionID[p.connectionID] != nil {
		return false
	}
	s.handshakes.Delete(p.name)
	old, taken := s.peers.Peek(p.name)
	// A NAT may have given a sleeping device's address to another device. The sleeping one keeps its session,
	// and finds it again by its Connection ID.
	if taken && old.connectionID != "" && !old.role.equal(p.role) {
		s.peers.Delete(old.name)
		old.name = peerName{connectionID: old.connectionID}
		s.peers.Put(old.name, old)
		taken = false
	}
	needsEviction := !taken && s.peers.Len() >= s.config.MaxSessions
	if _, oldest, _ := s.peers.Oldest(); needsEviction && oldest.silence(s.config.Now()) < evictableAfter {
		return false
	}
	replace(s.peers, s.config.MaxSessions, p)
	if p.connectionID != "" {
		s.byConnectionID[p.connectionID] = p
	}
	return true
}
