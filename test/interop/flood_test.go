package interop_test

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

// A flood has unauthenticated clients, or one greedy client, do something many times.
type flood struct {
	name string
	// quick is for the test, and times for the benchmark.
	quick, times int
	run          func(s *server, times int)
}

var floods = []flood{
	{"udp-ports", 400, 10_000, func(s *server, times int) {
		fromNewPorts(s, s.CoAP, times, func() [][]byte { return [][]byte{[]byte("\x40\x01\x00\x01\xb6whoami")} })
	}},
	{"abandoned-handshakes", 400, 10_000, func(s *server, times int) {
		fromNewPorts(s, s.CoAPS, times, func() [][]byte { return [][]byte{clientHello()} })
	}},
	{"handshakes-abandoned-after-the-cookie", 1100, 10_000, returnCookies},
	{"endless-uploads", 20, 600, func(s *server, times int) {
		fromNewPorts(s, s.CoAP, times, unfinishedUploads)
	}},
	{"slow-senders", 300, 1000, slowSenders},
	{"fresh-keys", 200, 20_000, func(s *server, times int) {
		credentials, site := s.addClient("greedy --allow edge=read"), s.plainNode()
		greedy := client.Config{ClientID: "greedy", ClientSecret: credentials.ClientSecret}
		inTurns(8, times, func() {
			key := kit.Key("", core.ES256)
			site.Clock.Set(time.Now())
			site.Whoami(site.Post("/token", greedy, kit.With(nil, "grant_type", "client_credentials"), key), key)
		})
	}},
	{"guessed-secrets", 400, 2000, func(s *server, times int) {
		site := s.plainNode()
		inTurns(min(times, 150), times, func() {
			guess := client.Config{ClientID: "panel", ClientSecret: secret.Text(51)}
			response, err := site.Web.Do(site.Form("/token", guess, "grant_type=client_credentials"))
			if err != nil {
				return
			}
			kit.Check(response.Body.Close())
		})
	}},
}

// clientHello returns the first datagram of a DTLS handshake.
func clientHello() []byte {
	headers := kit.Hex("16fefd 0000 000000000000 0036  01 00002a 0000 000000 00002a fefd")
	return slices.Concat(headers, secret.Bytes(32), kit.Hex("00 00 0002c0a8 0100"))
}

// returnCookies has one host start handshakes from many ports, return each cookie, and then fall silent.
func returnCookies(s *server, times int) {
	dialer := net.Dialer{LocalAddr: &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)}}
	for range times {
		socket, err := dialer.Dial("udp", s.CoAPS)
		if err != nil {
			s.t.Logf("no flood, since only Linux has all of 127.0.0.0/8 on loopback: %v", err)
			return
		}
		s.t.Cleanup(func() { _ = socket.Close() })
		hello, answer := clientHello(), make([]byte, 256)
		kit.Must(socket.Write(hello))
		kit.Check(socket.SetReadDeadline(time.Now().Add(5 * time.Second)))
		n, err := socket.Read(answer)
		if err != nil {
			s.t.Logf("no cookie: %v", err)
			continue
		}
		headers := kit.Hex("16fefd 0000 000000000001 0046  01 00003a 0001 000000 00003a fefd")
		random, cookie := hello[len(headers):][:32], answer[n-16:n]
		kit.Must(socket.Write(slices.Concat(headers, random, []byte{0, 16}, cookie, kit.Hex("0002c0a8 0100"))))
	}
}

// unfinishedUploads returns the blocks of four uploads. Three stop just short of the limit, and one goes past it.
func unfinishedUploads() (blocks [][]byte) {
	for id := range 80 {
		upload := min(id/16, 3)
		number := id - 16*upload
		blocks = append(blocks, kit.Must(coapmsg.Encode(message.Message{
			Code:      codes.POST,
			MessageID: int32(id),
			Token:     []byte{byte(upload)},
			Options: message.Options{
				{ID: message.URIPath, Value: []byte("authz-info")},
				{ID: message.URIQuery, Value: []byte{'a' + byte(upload)}},
				{ID: message.Block1, Value: []byte{byte(number >> 4), byte(number<<4) | 14}},
			},
			Payload: make([]byte, 1024),
		})))
	}
	return blocks
}

func (s *server) plainNode() *testnode.Node {
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: s.trust(), MaxIdleConnsPerHost: 200}}
	return &testnode.Node{T: s.t, At: s.Addresses, Clock: kit.NewClock(), Web: web}
}

func inTurns(workers, times int, do func()) {
	kit.Race(workers, func() bool {
		for range times / workers {
			do()
		}
		return true
	})
}

// fromNewPorts waits for each answer, so that the kernel drops nothing.
func fromNewPorts(s *server, address string, times int, datagrams func() [][]byte) {
	sockets := make([]net.Conn, times)
	for i := range sockets {
		sockets[i] = kit.Must(net.Dial("udp", address))
		for _, datagram := range datagrams() {
			kit.Must(sockets[i].Write(datagram))
			kit.Check(sockets[i].SetReadDeadline(time.Now().Add(5 * time.Second)))
			if _, err := sockets[i].Read(make([]byte, 256)); err != nil {
				s.t.Logf("sender %d: %v", i, err)
			}
		}
	}
	for _, socket := range sockets {
		kit.Check(socket.Close())
	}
}

// slowSenders send all but the end of the largest request, and stay until the last has come.
func slowSenders(s *server, times int) {
	request := "POST /token HTTP/1.1\r\n" +
		"Host: localhost\r\n" +
		"Content-Type: application/x-www-form-urlencoded\r\n" +
		"Content-Length: 65536\r\n" +
		"Padding: " + strings.Repeat("a", 32_000) + "\r\n\r\n" +
		strings.Repeat("a", 65_000)
	trust := s.trust()
	conns := make(chan net.Conn, times)
	inTurns(min(times, 100), times, func() {
		if conn, err := tls.Dial("tcp", s.HTTPS, trust); err == nil {
			_, _ = io.WriteString(conn, request)
			conns <- conn
		}
	})
	for len(conns) > 0 {
		_ = (<-conns).Close()
	}
}

// withstand runs a flood. It fails unless an established client is served throughout, a new one is served afterwards,
// and the log stays short.
func withstand(t testing.TB, f flood, times int) *server {
	dir, log := t.TempDir(), kit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	s := serveOn(t, dir, log)
	panel := s.addClient("panel --allow edge=read")
	config := client.Config{
		ClientID:     "panel",
		ClientSecret: panel.ClientSecret,
		PSK:          kit.Hex(panel.PSKHex),
		Issuer:       s.Issuer,
		CoAPTokenURL: "coaps://" + s.CoAPS + "/token",
		TLS:          s.trust(),
	}
	served := func(c *client.Client) {
		response, err := c.HTTP().Get(s.Issuer + "/whoami")
		if err != nil || response.StatusCode != http.StatusOK ||
			kit.Must(io.Copy(io.Discard, response.Body)) == 0 || response.Body.Close() != nil {
			t.Errorf("over HTTPS: %v, %v", response, err)
		}
		for _, origin := range []string{"coaps://" + s.CoAPS, "coap://" + s.CoAP} {
			answer, err := c.CoAP(t.Context(), client.CoAPRequest{URL: origin + "/whoami"})
			if err != nil || answer.Code != codes.Content {
				t.Errorf("%s: %v, %v", origin, answer, err)
			}
		}
	}
	established, newcomer, over := kit.Must(client.New(config)), kit.Must(client.New(config)), make(chan struct{})
	served(established)
	began := time.Now()
	go func() { defer close(over); f.run(s, times) }()
	for flooding := true; flooding; served(established) {
		select {
		case <-over:
			flooding = false
		case <-time.After(50 * time.Millisecond):
		}
	}
	served(newcomer)
	kit.Check(errors.Join(established.Close(), newcomer.Close(), log.Close()))
	// A client's own tokens are each logged.
	text := string(kit.Must(os.ReadFile(log.Name())))
	lines := strings.Count(text, "\n") - strings.Count(text, "event=issued")
	if lines > 210+int(time.Since(began).Seconds()) {
		t.Errorf("the log has %d lines", lines)
	}
	return s
}

func TestFloods(t *testing.T) {
	for _, f := range floods {
		t.Run(f.name, func(t *testing.T) {
			t.Parallel()
			withstand(t, f, f.quick)
		})
	}
}

func BenchmarkFloods(b *testing.B) {
	for _, f := range floods {
		b.Run(f.name, func(b *testing.B) { b.ReportMetric(withstand(b, f, f.times).peakMiB(), "MiB") })
	}
}
