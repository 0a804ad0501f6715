package coapconn

import (
	"net"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A recorder keeps the datagrams that are written to it.
type recorder struct {
	net.Conn
	written [][]byte
}

func (r *recorder) Write(datagram []byte) (int, error) {
	r.written = append(r.written, datagram)
	return len(datagram), nil
}

func TestRetransmissionThatCrossesItsResponseIsNotSentAsANewRequest(t *testing.T) {
	var wire recorder
	c := newCalls(&wire, nil)
	token := message.Token("t")
	write := func(id int32) {
		t.Helper()
		post := message.Message{Type: message.Confirmable, Code: codes.POST, MessageID: id, Token: token}
		datagram, err := coapmsg.Encode(post)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := c.Write(datagram); err != nil {
			t.Fatal(err)
		}
	}
	write(7)
	sent, err := coapmsg.Decode(wire.written[0])
	if err != nil {
		t.Fatal(err)
	}
	response := coapmsg.Reply(sent, codes.Changed)
	if !c.receive(&response) {
		t.Fatal("the response was dropped")
	}
	write(7)
	if len(wire.written) != 1 {
		t.Fatal("the request was sent again after its response")
	}
	write(8)
	if len(wire.written) != 2 {
		t.Fatal("a new request with the same token was not sent")
	}
}
