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
	// echoBytes keeps the challenge to the shortest request within that.
	echoBytes = 6
)

// reach knows the one address at which a peer has shown that it receives.
type reach struct {
	// key is the peer's own, so an Echo value is younger than the peer.
	key      []byte
	verified sender
}

func (r *reach) echoFor(address sender) []byte {
	mac := hmac.New(sha256.New, r.key)
	mac.Write([]byte(address.String()))
	return mac.Sum(nil)[:echoBytes]
}

// verify reports whether a request has the Echo value for its address, and then removes it.
func (r *reach) verify(request *message.Message, from sender) bool {
	value, err := request.Options.GetBytes(message.Echo)
	if err != nil || !hmac.Equal(value, r.echoFor(from)) {
		return false
	}
	request.Options = coapmsg.Without(request.Options, message.Echo)
	return true
}

func (g *gate) reaches(address sender) bool {
	return g.routeTo(address).remote == g.reach.verified.remote
}

// spend sends a datagram in answer to e, unless that would amplify.
func (g *gate) spend(e *exchange, datagram []byte) bool {
	if !g.reaches(e.from) {
		if len(datagram) > e.credit {
			return false
		}
		e.credit -= len(datagram)
	}
	g.send(datagram, e.from)
	return true
}

func (g *gate) challenge(e *exchange) {
	m := g.asReply(e, message.Message{Code: codes.Unauthorized, Options: message.Options{{ID: message.Echo, Value: g.reach.echoFor(g.routeTo(e.from))}}})
	if e.separateID >= 0 { // the request has had its ACK
		m.Type, m.MessageID = message.NonConfirmable, e.separateID
	}
	if datagram := e.encode(m); datagram != nil {
		g.spend(e, datagram)
	}
}
