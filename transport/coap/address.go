package coap

import (
	"encoding/binary"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const (
	// An unverified address may get three bytes for each that it has sent. Both counts include the Ethernet, IPv6 and
	// UDP headers, so a request of n bytes earns a response of 3n + 124 (RFC 9175 §2.4).
	amplification    = 3
	lowerHeaderBytes = 14 + 40 + 8
	// maxCredit keeps an address from saving up for a burst.
	maxCredit = 32 << 10
	echoBytes = 8
)

// An address is one from which a peer has sent. It is verified once the peer has shown that it also receives there, by
// a DTLS handshake or by returning an Echo value. Until then it may be a victim's address that an attacker has forged,
// so it gets only as much as it has earned. The peer's lock guards it.
type address struct {
	udpsock.Address
	isVerified bool
	credit     int
}

func (a *address) earn(datagramBytes int) {
	a.credit = min(a.credit+amplification*(datagramBytes+lowerHeaderBytes), maxCredit)
}

func (a *address) canPay(datagramBytes int) bool {
	return a.isVerified || datagramBytes+lowerHeaderBytes <= a.credit
}

func (a *address) pay(datagramBytes int) { a.credit = max(0, a.credit-datagramBytes-lowerHeaderBytes) }

// addressOf returns the peer's record of an address, or a new one. So credit never moves to another address.
func (p *peer) addressOf(from udpsock.Address) *address {
	for _, known := range [...]*address{p.address, p.verified} {
		if known != nil && known.Remote == from.Remote {
			known.Address = from // the local address may have changed
			return known
		}
	}
	return &address{Address: from}
}

func (p *peer) markVerified(a *address) {
	a.isVerified = true
	p.verified = a
}

// echoSubject ties an Echo value to the peer's session or context. A request that returns the value was therefore made
// after that was set up. The value stays valid if only the peer is evicted.
func (p *peer) echoSubject() []byte { return binary.BigEndian.AppendUint64(nil, p.name.serial) }

func (p *peer) echoFor(a *address) []byte { return p.socket.echoes.Value(a.Remote, p.echoSubject()) }

// takeEcho reports whether a request has the Echo value for its address, and then removes it.
func (p *peer) takeEcho(in *arrival) bool {
	value, err := in.Options.GetBytes(message.Echo)
	if err != nil || !p.socket.echoes.IsValid(value, in.from.Remote, p.echoSubject()) {
		return false
	}
	in.Options = coapmsg.Without(in.Options, message.Echo)
	return true
}
