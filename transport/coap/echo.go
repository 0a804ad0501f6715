package coap

import (
	"crypto/hmac"
	"crypto/sha256"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const (
	// amplification is how many bytes an unverified address may get for each that it has sent (RFC 9175 §2.4).
	amplification = 3
	// echoBytes is small enough that even the shortest request can be challenged within that limit.
	echoBytes = 6
)

// An addressCheck verifies with the Echo option that a peer really receives at the address that it sends from
// (RFC 9175 §2.4). Otherwise an attacker could forge a victim's address, and have large responses sent there.
// An Echo value is a MAC of the address, so a challenge needs no state. The comment on gate has an example.
type addressCheck struct {
	// key is new for each peer, so a request with a valid Echo value was made after the peer was created.
	key []byte
	// verified is the latest address that has passed the check.
	verified sender
}

func (c *addressCheck) echoFor(address sender) []byte {
	mac := hmac.New(sha256.New, c.key)
	mac.Write([]byte(address.String()))
	return mac.Sum(nil)[:echoBytes]
}

// verify reports whether a request has the Echo value for its address, and then removes it.
func (c *addressCheck) verify(request *message.Message, from sender) bool {
	value, err := request.Options.GetBytes(message.Echo)
	if err != nil || !hmac.Equal(value, c.echoFor(from)) {
		return false
	}
	request.Options = coapmsg.Without(request.Options, message.Echo)
	return true
}

// isVerified reports whether a datagram for address would go to the verified address.
func (g *gate) isVerified(address sender) bool {
	return g.routeTo(address).remote == g.address.verified.remote
}

// sendWithinLimit sends a datagram in answer to e, and reports whether it did.
// For an unverified address it consumes the credit of e, and sends nothing if that is too small.
func (g *gate) sendWithinLimit(e *exchange, datagram []byte) bool {
	if !g.isVerified(e.from) {
		if len(datagram) > e.credit {
			return false
		}
		e.credit -= len(datagram)
	}
	g.send(datagram, e.from)
	return true
}

// challenge answers e with 4.01 and an Echo value, which the client must return when it repeats the request.
func (g *gate) challenge(e *exchange) {
	echo := message.Option{ID: message.Echo, Value: g.address.echoFor(g.routeTo(e.from))}
	m := g.asReply(e, message.Message{Code: codes.Unauthorized, Options: message.Options{echo}})
	if e.separateID != noMessageID { // the request has been acknowledged already
		m.Type = message.NonConfirmable
		m.MessageID = e.separateID
	}
	if datagram := e.encode(m); datagram != nil {
		g.sendWithinLimit(e, datagram)
	}
}
