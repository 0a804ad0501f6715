package dtlsserver

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/dtls/v3/pkg/protocol"
	pionhandshake "github.com/pion/dtls/v3/pkg/protocol/handshake"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/udpsock"
	"github.com/edgeauth/edgeauth/internal/wire/dtlsrecord"
)

// rawHello returns a ClientHello whose random is 32 times seed. It is message 1 if it has a cookie.
func rawHello(seed byte, cookie []byte, recordNumber uint64) []byte {
	body := slices.Concat(kit.Hex("fefd"), bytes.Repeat([]byte{seed}, 32), []byte{0, byte(len(cookie))}, cookie)
	body = append(body, kit.Hex("0002c0a8 0100")...)
	size, number := byte(len(body)), byte(min(len(cookie), 1))
	datagram := slices.Concat(kit.Hex("16fefd 0000 000000000000 00"), []byte{12 + size},
		[]byte{1, 0, 0, size, 0, number, 0, 0, 0, 0, 0, size}, body)
	dtlsrecord.Renumber(datagram, recordNumber)
	return datagram
}

func ask(socket net.Conn, datagram []byte) dtlsrecord.Record {
	kit.Must(socket.Write(datagram))
	kit.Check(socket.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 2048)
	return buffer[:kit.Must(socket.Read(buffer))]
}

func cookieFor(socket net.Conn, seed byte) []byte {
	request := ask(socket, rawHello(seed, nil, 0))
	return request[len(request)-cookieBytes:]
}

func TestInvalidCookieGetsANewOneAndNoState(t *testing.T) {
	s := startEcho(t, 4, 4)
	socket := s.socket()
	cookie := cookieFor(socket, 1)
	changed := slices.Clone(cookie)
	changed[cookieBytes-1] ^= 1
	for name, send := range map[string]func() dtlsrecord.Record{
		"a changed bit":   func() dtlsrecord.Record { return ask(socket, rawHello(1, changed, 7)) },
		"cut short":       func() dtlsrecord.Record { return ask(socket, rawHello(1, cookie[:8], 7)) },
		"another random":  func() dtlsrecord.Record { return ask(socket, rawHello(2, cookie, 7)) },
		"another address": func() dtlsrecord.Record { return ask(s.socket(), rawHello(1, cookie, 7)) },
		"too old": func() dtlsrecord.Record {
			s.clock.Advance(10 * time.Minute)
			defer s.clock.Advance(-10 * time.Minute)
			return ask(socket, rawHello(1, cookie, 7))
		},
	} {
		t.Run(name, func(t *testing.T) {
			got := send()
			isCookie := got.IsMessage(pionhandshake.TypeHelloVerifyRequest)
			if !isCookie || got.Number() != 7 || got.MessageNumber() != 1 || s.handshakes.Load() != 0 {
				t.Errorf("got %x, and %d handshakes", got, s.handshakes.Load())
			}
		})
	}
	s.clock.Advance(5 * time.Minute)
	got := ask(socket, rawHello(1, cookie, 7))
	if !got.IsMessage(pionhandshake.TypeServerHello) || got.Number() != 7 || got.MessageNumber() != 1 {
		t.Errorf("the valid cookie got %x", got)
	}
}

func TestClientWithLateCookiesCompletesItsHandshake(t *testing.T) {
	s := startEcho(t, 4, 4)
	socket := s.socket()
	var latest uint16
	socket.dropsSent = func(datagram []byte) bool {
		hello, isHello := dtlsrecord.ReadHello(datagram)
		if isHello && hello.MessageNumber > latest && hello.MessageNumber <= 2 {
			s.clock.Advance(time.Hour)
		}
		latest = max(latest, hello.MessageNumber)
		return false
	}
	c, _ := s.connect(socket)
	c.wantEcho("hello")
	if latest != 3 {
		t.Errorf("the last ClientHello was message %d", latest)
	}
}

func TestClientThatRepeatsOrSplitsItsHellos(t *testing.T) {
	s := startEcho(t, 4, 4)
	socket, cookies := s.socket(), 0
	socket.dropsReceived = func(datagram []byte) bool {
		if dtlsrecord.Record(datagram).IsMessage(pionhandshake.TypeHelloVerifyRequest) {
			cookies++
		}
		return cookies < 3
	}
	c, _ := s.connect(socket, dtls.WithMTU(60))
	c.wantEcho("hello")
	sent, _ := socket.log()
	if _, isFirstFragment := dtlsrecord.ReadHello(sent[1]); isFirstFragment {
		t.Error("the ClientHello was not split")
	}
}

func TestFloodOfHellosTakesNoSlot(t *testing.T) {
	s := startEcho(t, 1, 4)
	socket := s.socket()
	socket.dropsSent = func([]byte) bool { // before each of the client's flights
		for seed := range byte(50) {
			cookieFor(s.socket(), seed)
		}
		return false
	}
	c, _ := s.connect(socket)
	c.wantEcho("hello")
	if got := s.handshakes.Load(); got != 1 {
		t.Errorf("%d handshakes were started", got)
	}
}

func TestNewcomerWaitsForAHandshakeThatHasReturnedItsCookie(t *testing.T) {
	s := startEcho(t, 1, 4)
	var mayFinish atomic.Bool
	slow := s.socket()
	slow.dropsSent = func(datagram []byte) bool {
		return !mayFinish.Load() && dtlsrecord.Has(datagram, protocol.ContentTypeChangeCipherSpec)
	}
	var returnedCookies atomic.Int32
	eager := s.socket()
	eager.dropsSent = func(datagram []byte) bool {
		if hello, _ := dtlsrecord.ReadHello(datagram); len(hello.Cookie) > 0 {
			returnedCookies.Add(1)
		}
		return false
	}
	first, newcomer, outcomes := s.newClient(slow), s.newClient(eager), make(chan error, 2)
	go func() { outcomes <- first.shakeHands() }()
	kit.Eventually(t, "the first handshake", func() bool { return s.handshakes.Load() == 1 })
	go func() { outcomes <- newcomer.shakeHands() }()
	kit.Eventually(t, "a retransmission", func() bool { return returnedCookies.Load() >= 2 })
	if s.handshakes.Load() != 1 {
		t.Fatal("the newcomer has got a slot")
	}
	mayFinish.Store(true)
	for range 2 {
		if err := <-outcomes; err != nil {
			t.Fatal(err)
		}
	}
}

func TestFreeSlotGoesToTheClientThatWasHeardLast(t *testing.T) {
	s := startEcho(t, 1, 4)
	returnCookie := func(seed byte) net.Conn {
		socket := s.socket()
		kit.Must(socket.Write(rawHello(seed, cookieFor(socket, seed), 1)))
		cookieFor(s.socket(), 0) // so the server has read it
		return socket
	}
	wantServerHello := func(socket net.Conn) {
		t.Helper()
		fatalAlert := kit.Hex("15fefd 0000 000000000009 0002 0228")
		buffer := make([]byte, 2048)
		kit.Check(socket.SetReadDeadline(time.Now().Add(patience)))
		n, err := socket.Read(buffer)
		if err != nil || !dtlsrecord.Record(buffer[:n]).IsMessage(pionhandshake.TypeServerHello) {
			t.Fatalf("got %x, %v", buffer[:n], err)
		}
		kit.Must(socket.Write(fatalAlert)) // which frees the slot
	}
	first := returnCookie(1)
	returnCookie(2)
	s.clock.Advance(maxWait + time.Second)
	earlier, later := returnCookie(3), returnCookie(4)
	for _, socket := range []net.Conn{first, later, earlier} {
		wantServerHello(socket)
	}
	kit.Eventually(t, "a free slot", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		return len(s.Server.handshakes.byAddress) == 0
	})
	if got := s.handshakes.Load(); got != 3 {
		t.Errorf("%d handshakes were started, want none for the client that has waited too long", got)
	}
}

func TestOneHostCannotTakeEverySlot(t *testing.T) {
	for _, c := range []struct{ greedy, sameHost, other string }{
		{"192.0.2.1", "::ffff:192.0.2.1", "192.0.2.2"},
		{"2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"},
	} {
		t.Run(c.greedy, func(t *testing.T) {
			at := func(ip string, port int) netip.AddrPort {
				return netip.AddrPortFrom(netip.MustParseAddr(ip), uint16(port))
			}
			slots := newHandshakeSlots(100)
			var taken []*handshake
			for slots.hasRoomFor(at(c.greedy, len(taken))) {
				taken = append(taken, &handshake{link: newLink(nil, udpsock.Address{Remote: at(c.greedy, len(taken))})})
				slots.add(taken[len(taken)-1])
			}
			if len(taken) != 75 || slots.hasRoomFor(at(c.sameHost, 999)) || !slots.hasRoomFor(at(c.other, 999)) {
				t.Fatalf("one host has taken %d of 100 slots", len(taken))
			}
			for _, h := range taken {
				slots.remove(h)
			}
			if len(slots.perHost) != 0 {
				t.Errorf("the hosts %v are still counted", slots.perHost)
			}
		})
	}
}
