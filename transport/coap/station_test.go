package coap_test

import (
	"net"
	"net/url"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	dtlsnet "github.com/pion/dtls/v3/pkg/net"
	"github.com/pion/dtls/v3/pkg/protocol"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
	"github.com/edgeauth/edgeauth/internal/wire/oscore"
)

// A station is a device that sends and reads single messages, over DTLS or OSCORE. It never retransmits.
type station struct {
	t      testing.TB
	node   *testnode.Node
	relay  *kit.Relay
	socket net.Conn
	// security is nil over DTLS.
	security *oscore.Context
	calls    map[string]*oscore.Call
	nextID   int32
	// outer is the latest message that was read, as it came.
	outer message.Message
}

// eachStation runs a test over both profiles, with a node that has handler behind the scope "read".
func eachStation(t *testing.T, configuration string, test func(t *testing.T, connect func(mux.HandlerFunc) *station)) {
	for _, profile := range []string{"DTLS", "OSCORE"} {
		t.Run(profile, func(t *testing.T) {
			t.Parallel()
			test(t, func(handler mux.HandlerFunc) *station {
				n := startProtected(t, configuration, handler)
				return newStation(n, "station", profile == "DTLS")
			})
		})
	}
}

func startProtected(t *testing.T, configuration string, handler mux.HandlerFunc) (n *testnode.Node) {
	n = startWith(t, configuration, func(w mux.ResponseWriter, r *mux.Message) {
		n.RequireCoAP("read")(handler).ServeCOAP(w, r)
	})
	return n
}

func newStation(n *testnode.Node, id string, overDTLS bool) *station {
	s := &station{t: n.T, node: n, calls: map[string]*oscore.Call{}}
	c, target := n.Client(overHTTPS(n, id)), n.At.CoAP
	if overDTLS {
		target = n.At.CoAPS
	}
	s.relay = kit.NewRelay(n.T, target, 0)
	s.socket = kit.Must(net.Dial("udp", s.relay.Address))
	if overDTLS {
		token := kit.Must(c.CoAPToken(n.T.Context()))
		options := append(coapconn.PSK(token.Value, token.Key.Secret()),
			coapconn.Quiet(), dtls.WithConnectionIDGenerator(dtls.OnlySendCIDGenerator()))
		packets := dtlsnet.PacketConnFromConn(meddlingConn{Conn: s.socket, onRead: isCloseNotify})
		s.socket = kit.Must(dtls.ClientWithOptions(packets, s.socket.RemoteAddr(), options...))
	} else {
		s.security = newDevice(n, kit.Must(c.OSCOREToken(n.T.Context()))).Context
	}
	n.T.Cleanup(func() { _ = s.socket.Close() })
	return s
}

// isCloseNotify finds an alert, after which pion's client would discard the messages that have not been read.
func isCloseNotify(datagram []byte) bool { return dtlsrecord.Has(datagram, protocol.ContentTypeAlert) }

// requestWith returns a confirmable request with a token of its own.
func requestWith(token string, method codes.Code, path string, options ...message.Option) message.Message {
	m := message.Message{Code: method, Token: []byte(token), Options: kit.Must(coapmsg.Locate(&url.URL{Path: path}))}
	for _, option := range options {
		m.Options = m.Options.Add(option)
	}
	return m
}

func block2(block coapmsg.Block) message.Option {
	return coapmsg.WithBlock(nil, message.Block2, block)[0]
}

var observeOption = message.Option{ID: message.Observe}

func (s *station) write(m message.Message) { kit.Must(s.socket.Write(kit.Must(coapmsg.Encode(m)))) }

// protect gives a request its message ID, and encrypts it if the station uses OSCORE.
func (s *station) protect(request message.Message) message.Message {
	s.nextID++
	request.MessageID = s.nextID
	if s.security == nil {
		return request
	}
	outer, call, err := s.security.Protect(request)
	kit.Check(err)
	s.calls[string(request.Token)] = call
	return outer
}

func (s *station) send(request message.Message) { s.write(s.protect(request)) }

// readOuter returns the next message as it came.
func (s *station) readOuter() message.Message {
	s.t.Helper()
	buffer := make([]byte, 2048)
	kit.Check(s.socket.SetReadDeadline(time.Now().Add(patience)))
	n, err := s.socket.Read(buffer)
	if err != nil {
		s.t.Fatalf("no message came: %v", err)
	}
	s.outer = kit.Must(coapmsg.Decode(buffer[:n]))
	return s.outer
}

// read returns the next message in clear, and does not acknowledge it.
func (s *station) read() message.Message {
	s.t.Helper()
	outer := s.readOuter()
	if s.security == nil || outer.Code == codes.Empty {
		return outer
	}
	inner, err := s.calls[string(outer.Token)].Open(outer)
	if err != nil {
		s.t.Fatalf("%v: %v", outer, err)
	}
	return inner
}

func (s *station) acknowledge(m message.Message) {
	if m.Type == message.Confirmable {
		s.write(message.Message{Type: message.Acknowledgement, MessageID: m.MessageID})
	}
}

// next returns the next message that is not an empty ACK, and acknowledges it.
func (s *station) next() message.Message {
	s.t.Helper()
	for {
		if m := s.read(); m.Code != codes.Empty {
			s.acknowledge(m)
			return m
		}
	}
}

// ask returns the response to a request, after it has answered an Echo challenge.
func (s *station) ask(request message.Message) message.Message {
	s.t.Helper()
	s.send(request)
	response := s.next()
	if response.Code != codes.Unauthorized || !response.Options.HasOption(message.Echo) {
		return response
	}
	request.Options = coapmsg.With(request.Options, message.Echo, echoOf(response).Value)
	s.send(request)
	return s.next()
}

func (s *station) want(m message.Message, code codes.Code, payload string) message.Message {
	s.t.Helper()
	if m.Code != code || string(m.Payload) != payload {
		s.t.Fatalf("got %v %q, want %v %q", m.Code, m.Payload, code, payload)
	}
	return m
}

// download returns the body that starts with first, and fails if a block is larger than size.
func (s *station) download(request, first message.Message, size int) string {
	s.t.Helper()
	var body []byte
	for response := first; ; {
		block, _ := coapmsg.BlockOf(response.Options, message.Block2)
		if !coapmsg.IsSuccess(response.Code) || len(response.Payload) > size || block.Offset != len(body) {
			s.t.Fatalf("after %d bytes, got %v %q as %+v", len(body), response.Code, response.Payload, block)
		}
		body = append(body, response.Payload...)
		if !block.More {
			return string(body)
		}
		later := request
		wanted := coapmsg.Block{Size: block.Size, Offset: len(body)}
		later.Options = coapmsg.WithBlock(later.Options, message.Block2, wanted)
		response = s.ask(later)
	}
}
