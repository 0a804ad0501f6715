package coap

import (
	"encoding/binary"
	"hash/maphash"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/edgeauth/edgeauth/internal/secret"
)

// awaitedReplies finds the OSCORE peer that an unprotected ACK or RST is for. A proxy has many at one address.
type awaitedReplies struct {
	mu            sync.Mutex
	transmissions map[awaitedReply]*transmission
}

type awaitedReply struct {
	from      netip.AddrPort
	messageID int32
}

func (a *awaitedReplies) add(t *transmission) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.transmissions == nil {
		a.transmissions = map[awaitedReply]*transmission{}
	}
	a.transmissions[awaitedReply{t.sentTo, t.messageID}] = t
}

func (a *awaitedReplies) remove(t *transmission) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if key := (awaitedReply{t.sentTo, t.messageID}); a.transmissions[key] == t {
		delete(a.transmissions, key)
	}
}

// find returns the peer, or nil.
func (a *awaitedReplies) find(from netip.AddrPort, messageID int32) *peer {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t := a.transmissions[awaitedReply{from, messageID}]; t != nil {
		return t.peer
	}
	return nil
}

// messageIDs numbers the messages to each address, which must not get an ID twice in a short time (RFC 7252 §4.4).
// Addresses share the counters by a hash, so the numbering also holds across all the peers at one address.
type messageIDs struct {
	seed     maphash.Seed
	counters [1024]atomic.Uint32
}

func newMessageIDs() *messageIDs {
	ids := &messageIDs{seed: maphash.MakeSeed()}
	starts := secret.Bytes(2 * len(ids.counters))
	for i := range ids.counters {
		ids.counters[i].Store(uint32(binary.BigEndian.Uint16(starts[2*i:])))
	}
	return ids
}

// nextMessageID returns the ID for a new message to the peer. The caller holds the lock.
func (p *peer) nextMessageID(to *address) int32 {
	if p.requester != nil { // go-coap numbers the handlers' requests itself
		return p.requester.coap.GetMessageID()
	}
	ids := p.socket.messageIDs
	index := maphash.Comparable(ids.seed, to.Remote) % uint64(len(ids.counters))
	return int32(uint16(ids.counters[index].Add(1)))
}
