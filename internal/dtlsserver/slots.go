package dtlsserver

import "net/netip"

// fairShare is how many handshakes a host may have before it is kept out of the last quarter of the slots.
const fairShare = 16

// handshakeSlots are the handshakes in progress. None is ever evicted for a newcomer: under overload, each would be
// evicted before its end, and no client would get through. A host that leaves handshakes unfinished can still not take
// every slot, but a fleet behind one NAT address can use most of them.
type handshakeSlots struct {
	capacity  int
	byAddress map[netip.AddrPort]*handshake
	perHost   map[netip.Prefix]int
}

func newHandshakeSlots(capacity int) *handshakeSlots {
	return &handshakeSlots{
		capacity:  capacity,
		byAddress: map[netip.AddrPort]*handshake{},
		perHost:   map[netip.Prefix]int{},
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
