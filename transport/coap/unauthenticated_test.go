package coap_test

import (
	"bytes"
	"fmt"
	"net"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

func rawRequest(socket net.Conn, m message.Message) message.Message {
	m.Type = message.Confirmable
	return kit.Must(coapmsg.Decode(exchange(socket, kit.Must(coapmsg.Encode(m)))))
}

func blockOfPath(id int, token, path string, block byte) message.Message {
	options := kit.Must(coapmsg.Locate(&url.URL{Path: path}))
	return message.Message{
		Code:      codes.GET,
		MessageID: int32(id),
		Token:     []byte(token),
		Options:   coapmsg.With(options, message.Block2, []byte{block}),
	}
}

func TestKeptBlocksGoOnlyToTheirResource(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	socket := rawDTLS(n, token.Value, token.Key.Secret())
	rawRequest(socket, blockOfPath(1, "t", "/large", 0))
	rawRequest(socket, blockOfPath(2, "u", "/large", 0))
	got := rawRequest(socket, blockOfPath(3, "t", "/.well-known/core", 0))
	if !bytes.HasPrefix(got.Payload, []byte("</")) {
		t.Errorf("got %q", got.Payload)
	}
}

func TestResponsesThatNobodyAskedForAreReset(t *testing.T) {
	socket := rawPlain(start(t, ""))
	rawRequest(socket, blockOfPath(1, "t", "/.well-known/core", 0))
	unasked := blockOfPath(2, "t", "", 8)
	unasked.Code, unasked.Payload = codes.Content, make([]byte, 16)
	if got := rawRequest(socket, unasked); got.Type != message.Reset {
		t.Errorf("got %v", got)
	}
}

func TestLastBlocksAloneFillNoCache(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	socket, before := rawDTLS(n, token.Value, token.Key.Secret()), heapInUse()
	for id := range 300 {
		last := blockOfPath(id, fmt.Sprint(id), "/large", 0)
		last.Options = coapmsg.With(last.Options, message.Block2, []byte{63 >> 4, 63<<4&0xff | 6})
		last.Options = coapmsg.With(last.Options, 2048, []byte(fmt.Sprint(id)))
		if got := rawRequest(socket, last); got.Code != codes.Content {
			t.Fatalf("got %v", got.Code)
		}
	}
	if grown := heapInUse() - before; grown > 8<<20 {
		t.Errorf("the server holds %d more bytes", grown)
	}
}

func TestServerIsNoForwardProxy(t *testing.T) {
	proxyScheme := message.Option{ID: message.ProxyScheme, Value: []byte("http")}
	dialPlain(start(t, "")).get("/.well-known/core", proxyScheme).want(codes.ProxyingNotSupported)
}

// A forgingConn reads a record that anybody could have made, before each of the server's.
type forgingConn struct {
	net.Conn
	forging, forged atomic.Bool
}

func (c *forgingConn) Read(buffer []byte) (int, error) {
	if c.forging.Load() && !c.forged.Swap(!c.forged.Load()) {
		return copy(buffer, kit.Hex("17 fefd 0000 000000001000 0001 00")), nil
	}
	return c.Conn.Read(buffer)
}

func TestForgedRecordEndsNoSessionOfOurClient(t *testing.T) {
	n := start(t, "")
	token, socket := newToken(n, edgeauth.Client{}), &forgingConn{Conn: kit.Must(net.Dial("udp", n.At.CoAPS))}
	dialled, err := coapconn.Dialer{}.DTLSOver(t.Context(), socket, coapconn.PSK(token.Value, token.Key.Secret()))
	session := adopt(t, dialled, err)
	socket.forging.Store(true)
	for range 3 {
		session.get("/lamp").want(codes.Content)
	}
}

func TestRequestWithTooManyOptionsIsRejected(t *testing.T) {
	socket, m := rawPlain(start(t, "")), request(codes.GET, "whoami")
	for len(m.Options) < 128 {
		m.Options = append(m.Options, message.Option{ID: 2000})
	}
	if got := rawRequest(socket, m); got.Code != codes.Unauthorized {
		t.Errorf("128 options got %v", got.Code)
	}
	m.Options = append(m.Options, message.Option{ID: 2000})
	if got := rawRequest(socket, m); got.Type != message.Reset {
		t.Errorf("129 options got %v", got.Code)
	}
}

func TestRequestsThatGetNoResponseAreNotKept(t *testing.T) {
	n := start(t, "")
	m := request(codes.GET, "whoami", message.Option{ID: message.NoResponse, Value: []byte{26}})
	m.Payload = make([]byte, 8000)
	before := heapInUse()
	for range 100 {
		socket := rawPlain(n)
		for id := range int32(16) {
			m.MessageID = id
			rawRequest(socket, m)
		}
	}
	if grown := heapInUse() - before; grown > 6<<20 {
		t.Errorf("the server holds %d more bytes", grown)
	}
}
