package coap_test

import (
	"bytes"
	"context"
	"net"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func rawPlain(n *testnode.Node) net.Conn {
	socket := kit.Must(net.Dial("udp", n.At.CoAP))
	n.T.Cleanup(func() { _ = socket.Close() })
	return socket
}

// rawDTLS offers only the suite that RFC 9202 makes mandatory.
func rawDTLS(n *testnode.Node, identity, psk []byte) net.Conn {
	session := kit.Must(dtls.DialWithOptions("udp", kit.Must(net.ResolveUDPAddr("udp", n.At.CoAPS)), coapconn.Quiet(),
		dtls.WithCipherSuites(dtls.TLS_PSK_WITH_AES_128_CCM_8), dtls.WithPSKIdentityHint(identity),
		dtls.WithPSK(func([]byte) ([]byte, error) { return psk, nil })))
	n.T.Cleanup(func() { _ = session.Close() })
	return session
}

// exchange retransmits, as a client must.
func exchange(socket net.Conn, datagram []byte) []byte {
	buffer := make([]byte, 2048)
	for range 20 {
		kit.Must(socket.Write(datagram))
		kit.Check(socket.SetReadDeadline(time.Now().Add(patience / 20)))
		if n, err := socket.Read(buffer); err == nil {
			return buffer[:n]
		}
	}
	return nil
}

// postEcho is POST /echo with message ID 7 and token 0x09. first gives version and type.
func postEcho(first byte, body string) []byte {
	return slices.Concat([]byte{first | 1, 0x02, 0, 7, 9, 0xb4}, []byte("echo\xff"+body))
}

const confirmable, nonConfirmable = 0x40, 0x50

func TestRetransmissionGetsTheSameToken(t *testing.T) {
	n := start(t, "")
	sensor := n.Register(edgeauth.Client{})
	session := rawDTLS(n, []byte(sensor.ClientID), sensor.PSK)
	request := append([]byte{confirmable | 1, 0x02, 0, 7, 9, 0xb5}, "token\xff\xa0"...)
	first := exchange(session, request)
	if again := exchange(session, request); first[1] != byte(codes.Created) || !bytes.Equal(first, again) {
		t.Errorf("got %x, then %x", first, again)
	}
	n.Clock.Advance(248 * time.Second)
	if late := exchange(session, request); bytes.Equal(first, late) {
		t.Error("the response outlived the exchange")
	}
}

func TestReusedMessageIDGetsItsOwnAnswer(t *testing.T) {
	socket := rawPlain(start(t, ""))
	for _, body := range []string{"before the reboot", "after it"} {
		if got := exchange(socket, postEcho(confirmable, body)); !bytes.HasSuffix(got, []byte(body)) {
			t.Errorf("got %q for %q", got, body)
		}
	}
	if got := exchange(socket, postEcho(nonConfirmable, "a")); got[0]&0xf0 != nonConfirmable {
		t.Errorf("a NON request got %x", got)
	}
}

func TestOddMessagesRunNoHandlerAndEndNothing(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	for _, socket := range []net.Conn{rawPlain(n), rawDTLS(n, token.Value, token.Key.Secret())} {
		response := postEcho(confirmable, "a")
		response[1] = byte(codes.Content)
		if got := exchange(socket, response); bytes.HasSuffix(got, []byte("a")) {
			t.Errorf("a response code reached the handler: %x", got)
		}
		const acknowledgement = 0x60
		kit.Must(socket.Write(postEcho(acknowledgement, "b")))
		if got := exchange(socket, []byte{confirmable | 15, 1, 0, 8}); !bytes.Equal(got, []byte{0x70, 0, 0, 8}) {
			t.Errorf("a malformed message got %x", got)
		}
		getPanic := append([]byte{confirmable, 1, 0, 9, 0xb5}, "panic"...)
		if got := exchange(socket, getPanic); got[1] != byte(codes.InternalServerError) {
			t.Errorf("a panic gave %x", got)
		}
		unblocked := slices.Concat([]byte{confirmable, 2, 0, 10, 0xba}, []byte("authz-info\xff"), make([]byte, 5000))
		if got := exchange(socket, unblocked); got[1] != byte(codes.BadRequest) {
			t.Errorf("5,000 bytes in one datagram got %x", got)
		}
	}
	huge := postEcho(confirmable, string(make([]byte, 9000)))
	if got := exchange(rawPlain(n), huge); !bytes.Equal(got, kit.Hex("61 8d 0007 09 d10e06")) {
		t.Errorf("a huge datagram got %x", got)
	}
}

func TestBlockWiseUploadIsBounded(t *testing.T) {
	plain := dialPlain(start(t, ""))
	largest := bytes.Repeat([]byte("0123456789abcdef"), 1<<10)
	if got := plain.post("/echo", message.AppOctets, largest).want(codes.Changed); !bytes.Equal(got.body, largest) {
		t.Errorf("%d bytes came back", len(got.body))
	}
	plain.post("/echo", message.AppOctets, append(largest, 0)).want(codes.RequestEntityTooLarge)
}

// A mutedConn stands for a device that loses power: it goes without a goodbye.
type mutedConn struct {
	net.Conn
	cut sync.Once
}

func (c *mutedConn) Close() (err error) {
	c.cut.Do(func() { err = c.Conn.Close() })
	return err
}

func TestRebootedDeviceReconnectsFromTheSamePort(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	var dialer net.Dialer
	for boot := range 3 {
		socket := &mutedConn{Conn: kit.Must(dialer.Dial("udp", n.At.CoAPS))}
		dialer.LocalAddr = socket.LocalAddr()
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		c, err := coapconn.Dialer{}.DTLSOver(ctx, socket, coapconn.PSK(token.Value, token.Key.Secret()))
		cancel()
		session := adopt(t, c, err)
		session.get("/lamp").want(codes.Content)

		// Forged datagrams from its address end nothing: an alert, data and a
		// ChangeCipherSpec in clear, a bad record, and a ClientHello.
		for _, forged := range [][]byte{
			kit.Hex("15fefd 0000 000000000900 0002 0228"),
			kit.Hex("17fefd 0000 000000000901 0001 00"),
			kit.Hex("14fefd 0001 000000000902 0001 02"),
			kit.Hex("17fefd 0001 000000000903 0002 0000"),
		} {
			kit.Must(socket.Write(forged))
		}
		if boot == 2 { // the last, or the cookie that answers it could reach the next handshake
			kit.Must(socket.Write(clientHello(1)))
		}
		session.get("/lamp").want(codes.Content)
		kit.Check(socket.Close())
	}
}

// clientHello starts a handshake that its sender never continues.
func clientHello(seed byte) []byte {
	start := kit.Hex("16fefd 0000 000000000000 0036  01 00002a 0000 000000 00002a fefd")
	return slices.Concat(start, bytes.Repeat([]byte{seed}, 32), kit.Hex("00 00 0002c0a8 0100"))
}

func TestUnauthenticatedClientsCostBoundedResources(t *testing.T) {
	n := start(t, "[limits]\ndtls_handshakes = 4\ncoap_plain_peers = 4")
	token := newToken(n, edgeauth.Client{})
	established := dialWithToken(n, token)
	established.get("/lamp").want(codes.Content) // the server ends its handshake a moment after the client
	before := runtime.NumGoroutine()
	for seed := range byte(200) {
		secure := kit.Must(net.Dial("udp", n.At.CoAPS))
		t.Cleanup(func() { _ = secure.Close() })
		if exchange(secure, clientHello(seed)) == nil || exchange(rawPlain(n), postEcho(confirmable, "a")) == nil {
			t.Fatalf("unauthenticated client %d got no answer", seed)
		}
	}
	established.get("/lamp").want(codes.Content)
	dialWithToken(n, token).get("/lamp").want(codes.Content)
	if grown := runtime.NumGoroutine() - before; grown > 100 {
		t.Errorf("400 unauthenticated clients left %d goroutines", grown)
	}
}

func TestFullSocketKeepsItsActiveSessions(t *testing.T) {
	t.Parallel()
	n := start(t, "[limits]\ndtls_sessions = 2\ndtls_idle = '10m'")
	config := n.Register(edgeauth.Client{})
	config.PSK = nil // so that getting the token takes no session
	token := kit.Must(n.Client(config).CoAPToken(t.Context()))
	sleeper, active := dialWithToken(n, token), dialWithToken(n, token)
	sleeper.get("/lamp").want(codes.Content)
	active.get("/lamp").want(codes.Content)
	dialWithToken(n, token).waitForEnd()

	n.Clock.Advance(9 * time.Minute)
	active.get("/lamp").want(codes.Content)
	dialWithToken(n, token).get("/lamp").want(codes.Content)
	sleeper.waitForEnd()
	active.get("/lamp").want(codes.Content)

	n.Clock.Advance(11 * time.Minute)
	active.waitForEnd()
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestAbandonedDownloadsAreForgotten(t *testing.T) {
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	socket, before := rawDTLS(n, token.Value, token.Key.Secret()), heapInUse()
	for id := range 600 { // each token twice, since a client may start over
		header := []byte{confirmable | 2, 1, byte(id >> 8), byte(id), byte(id >> 9), byte(id >> 1)}
		get := slices.Concat(header, []byte{0xb5}, []byte("large"))
		if got := exchange(socket, get); got[1] != byte(codes.Content) {
			t.Fatalf("download %d got %x", id, got[:8])
		}
	}
	if grown := heapInUse() - before; grown > 8<<20 {
		t.Errorf("the server holds %d more bytes", grown)
	}
	if got := dialPlain(n).get("/large").want(codes.Content); len(got.body) != 64<<10 {
		t.Errorf("a whole download has %d bytes", len(got.body))
	}
}

// A meddlingConn shows each datagram to meddle, which may send others, and drops it if told to.
type meddlingConn struct {
	net.Conn
	onWrite, onRead func(datagram []byte) (drop bool)
}

func (c meddlingConn) Write(datagram []byte) (int, error) {
	if c.onWrite != nil && c.onWrite(datagram) {
		return len(datagram), nil
	}
	return c.Conn.Write(datagram)
}

func (c meddlingConn) Read(buffer []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(buffer); err != nil || c.onRead == nil || !c.onRead(buffer[:n]) {
			return n, err
		}
	}
}

func TestHandshakeSurvivesTheLossOfItsLastFlight(t *testing.T) {
	t.Parallel()
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	const changeCipherSpec = 20
	lost := false
	socket := meddlingConn{Conn: kit.Must(net.Dial("udp", n.At.CoAPS)), onRead: func(datagram []byte) bool {
		drop := datagram[0] == changeCipherSpec && !lost
		lost = lost || drop
		return drop
	}}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	c, err := coapconn.Dialer{}.DTLSOver(ctx, socket, coapconn.PSK(token.Value, token.Key.Secret()))
	adopt(t, c, err).get("/lamp").want(codes.Content)
}

func TestHandshakeThatSendsTooMuchIsEnded(t *testing.T) {
	t.Parallel()
	n := start(t, "")
	token := newToken(n, edgeauth.Client{})
	for padding, completes := range map[int]bool{7: true, 9: false} {
		raw := kit.Must(net.Dial("udp", n.At.CoAPS))
		sent := 0
		socket := meddlingConn{Conn: raw, onWrite: func([]byte) bool {
			if sent++; sent == 3 { // before the last flight, records that pion ignores
				for range padding {
					kit.Must(raw.Write(make([]byte, 8000)))
				}
			}
			return false
		}}
		timeout := 1500 * time.Millisecond
		if completes {
			timeout = patience
		}
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		c, err := coapconn.Dialer{}.DTLSOver(ctx, socket, coapconn.PSK(token.Value, token.Key.Secret()))
		if cancel(); (err == nil) != completes {
			t.Errorf("after %d kB: %v", 8*padding, err)
		}
		if err == nil {
			kit.Check(c.Close())
		}
	}
}

func TestPingsKeepASessionAlive(t *testing.T) {
	t.Parallel()
	n := start(t, "[limits]\ndtls_idle = '10m'")
	token := newToken(n, edgeauth.Client{})
	pinging, silent := dialWithToken(n, token), dialWithToken(n, token)
	silent.get("/lamp").want(codes.Content)
	n.Clock.Advance(6 * time.Minute)
	kit.Check(pinging.Ping(t.Context()))
	n.Clock.Advance(6 * time.Minute)
	silent.waitForEnd()
	pinging.get("/lamp").want(codes.Content)
}

func TestWildcardListenerAnswersFromTheAddressAsked(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("skipped: only Linux has all of 127.0.0.0/8 on loopback")
	}
	n := testnode.Start(t, "", edgeauth.WithListeners(edgeauth.Listeners{CoAP: ":0"}))
	_, port, _ := net.SplitHostPort(n.At.CoAP)
	n.At.CoAP = "127.0.0.2:" + port
	dialPlain(n).get("/whoami").want(codes.Unauthorized)
}
