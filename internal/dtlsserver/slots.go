package dtlsserver

import (
	"net/netip"
	"time"

	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

const (
	// fairShare is how many handshakes a host may have before it is kept out of the last quarter of the slots.
	fairShare = 16
	// waitingPerSlot and maxWaitingBytes bound the clients that wait for a slot, and the ClientHello of each.
	waitingPerSlot  = 10
	maxWaitingBytes = 1024
	// maxWait is how long a client waits without a retransmission. After that it may well have given up.
	maxWait = 10 * time.Second
)

// A candidate is a client that has returned its cookie.
type candidate struct {
	hello    dtlsrecord.Hello
	datagram []byte
	from     udpsock.Address
	heard    time.Time
}

// handshakeSlots are the handshakes in progress. None is ever evicted for a newcomer: under overload, each would be
// evicted before its end, and no client would get through. A host that leaves handshakes unfinished can still not take
// every slot, but a fleet behind one NAT address can use most of them.
type handshakeSlots struct {
	capacity  int
	byAddress map[netip.AddrPort]*handshake
	perHost   map[netip.Prefix]int
	// waiting are the candidates that found no slot. Devices that start together also retransmit together, so the
	// slots would otherwise be idle between their ever rarer attempts.
	waiting *lru.Map[netip.AddrPort, candidate]
}

func newHandshakeSlots(capacity int) *handshakeSlots {
	return &handshakeSlots{
		capacity:  capacity,
		byAddress: map[netip.AddrPort]*handshake{},
		perHost:   map[netip.Prefix]int{},
		waiting:   lru.New[netip.AddrPort, candidate](waitingPerSlot * capacity),
	}
}

// hostOf returns an IPv4 address, or the /64 of an IPv6 address, in which a host can take any address.
func hostOf(address netip.AddrPort) netip.Prefix {
	ip := address.Addr().Unmap()
	host, _ := ip.Prefix(min(ip.BitLen(), 64)) // the length is valid
	return host
}

func (t *handshakeSlots) at(address netip.AddrPort) *handshake { return t.byAddress[address] }

func (t *handshakeSlots) hasRoomFor(address netip.AddrPort) bool {
	if t.at(address) != nil { // it replaces that one
		return true
	}
	limit := t.capacity
	if t.perHost[hostOf(address)] >= fairShare {
		limit -= t.capacity / 4
	}
	return len(t.byAddress) < limit
}

// add stores h, and returns the handshake that had its address, or nil.
func (t *handshakeSlots) add(h *handshake) (replaced *handshake) {
	address := h.from.Remote
	replaced = t.at(address)
	if replaced == nil {
		t.perHost[hostOf(address)]++
	}
	t.byAddress[address] = h
	t.waiting.Delete(address)
	return replaced
}

// remove frees the slot of h, if it still has one.
func (t *handshakeSlots) remove(h *handshake) {
	address := h.from.Remote
	if t.at(address) != h {
		return
	}
	delete(t.byAddress, address)
	host := hostOf(address)
	t.perHost[host]--
	if t.perHost[host] == 0 {
		delete(t.perHost, host)
	}
}

// wait keeps a candidate for the next free slot. One that is not kept gets in with a retransmission.
func (t *handshakeSlots) wait(c candidate) {
	if len(c.datagram) <= maxWaitingBytes {
		t.waiting.Put(c.from.Remote, c)
	}
}

// next returns the candidate that was heard last, if there is room for it. That one is the most likely to be there
// still, and a client that has left would keep its slot until the handshake times out.
func (t *handshakeSlots) next(now time.Time) (candidate, bool) {
	t.waiting.DropOldest(func(c candidate) bool { return now.Sub(c.heard).Abs() > maxWait })
	address, newest, found := t.waiting.Newest()
	return newest, found && t.hasRoomFor(address)
}
