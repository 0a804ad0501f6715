package coap_test

import (
	"bytes"
	"context"
	"crypto"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// relayed returns a URL that leads to the same place through a relay.
func relayed(t *testing.T, target string, seed uint64) (string, *kit.Relay) {
	u := kit.Must(url.Parse(target))
	relay := kit.NewRelay(t, u.Host, seed)
	u.Host = relay.Address
	return u.String(), relay
}

func TestFullFlowsOverALossyLinkThatChangesPorts(t *testing.T) {
	large := bytes.Repeat([]byte("0123456789"), 500)
	eachAssociation(t, func(t *testing.T, n *testnode.Node, config client.Config, origin string) {
		if strings.HasPrefix(origin, "coap:") {
			config.CoAPTokenURL = origin + "/token"
		}
		origin, relay := relayed(t, origin, 1)
		config.CoAPTokenURL, _ = relayed(t, config.CoAPTokenURL, 2)
		config.AuthzInfoURL, _ = relayed(t, config.AuthzInfoURL, 3)
		config.AckTimeout = 3 * time.Millisecond
		c := n.Client(config)
		ask(t, c, codes.GET, origin+"/whoami").want(codes.Content, "sensor-1")
		for round := range 12 {
			if round%3 == 0 {
				relay.RebindAfter(round % 2)
			}
			ask(t, c, codes.POST, origin+"/count").want(codes.Changed, fmt.Sprintf("%0300d", round+1))
		}
		for _, midway := range []int{3, 9} {
			relay.RebindAfter(midway)
			got := ask(t, c, codes.POST, origin+"/echo", large...).want(codes.Changed)
			if !bytes.Equal(got.body, large) {
				t.Errorf("%d bytes came back", len(got.body))
			}
		}
		kit.Check(c.UpdateRights(t.Context(), origin, core.Scope{"read", "write"}))
		ask(t, c, codes.GET, origin+"/valve").want(codes.Content)
		watch(t, c, origin+"/tick").next().want(codes.Content, "ticktick")
	})
}

func TestObservationFollowsItsClientToANewPort(t *testing.T) {
	eachAssociation(t, func(t *testing.T, n *testnode.Node, config client.Config, origin string) {
		origin, relay := relayed(t, origin, 0)
		config.AckTimeout = 100 * time.Millisecond
		c := n.Client(config)
		ticks := watch(t, c, origin+"/tick")
		ticks.next().want(codes.Content)
		relay.RebindAfter(0)
		ask(t, c, codes.GET, origin+"/lamp").want(codes.Content)
		for range 5 {
			ticks.next().want(codes.Content)
		}
	})
}

func TestNewAddressGetsOnlyWhatItHasEarned(t *testing.T) {
	eachAssociation(t, func(t *testing.T, n *testnode.Node, config client.Config, origin string) {
		origin, relay := relayed(t, origin, 0)
		c := n.Client(config)
		ask(t, c, codes.POST, origin+"/count").want(codes.Changed)
		relay.RebindAfter(0)
		relay.Take()
		ask(t, c, codes.POST, origin+"/count").want(codes.Changed, "002")
		if wire := relay.Take(); len(wire) != 4 || len(wire[1].Bytes) > 3*len(wire[0].Bytes)+124 {
			t.Errorf("the wire had %v", wire)
		}
	})
}

// RFC 9175 §2.4: a request of n bytes earns 3n + 124.
func TestAmplificationLimitIsExact(t *testing.T) {
	n := startWith(t, "", func(w mux.ResponseWriter, r *mux.Message) {
		size := kit.Must(strconv.Atoi(kit.Must(r.Path())[1:]))
		_ = w.SetResponse(codes.Content, message.TextPlain, bytes.NewReader(make([]byte, size-6)))
	})
	if got := exchange(rawPlain(n), []byte("\x40\x01\x00\x01\xb3148")); len(got) != 148 {
		t.Errorf("8 bytes have not earned 148, but %x", got)
	}
	if got := exchange(rawPlain(n), []byte("\x40\x01\x00\x01\xb3149")); got[1] != byte(codes.Unauthorized) {
		t.Errorf("8 bytes have earned %d", len(got))
	}
}

func TestShortestRequestsGetHintsAndLinksAtOnce(t *testing.T) {
	n := start(t, "")
	refusal := kit.Must(coapmsg.Decode(exchange(rawPlain(n), kit.Hex("40 01 0001 b6 77686f616d69"))))
	hints := kit.Must(cbor.Diagnose(refusal.Payload))
	if refusal.Code != codes.Unauthorized || hints != `{1: "coap://`+n.At.CoAP+`/token", 5: "edge"}` {
		t.Errorf("got %v %s", refusal.Code, hints)
	}
	links := exchange(rawPlain(n), []byte("\x40\x01\x00\x01\xbb.well-known\x04core"))
	if !bytes.HasSuffix(links, []byte("</whoami>;ct=60")) {
		t.Errorf("got %q", links)
	}
}

func TestEchoValueOutlivesItsPeerButNotTenMinutes(t *testing.T) {
	n := start(t, "[limits]\ncoap_plain_peers = 1")
	own := rawPlain(n)
	echo := echoOf(rawRequest(own, request(codes.GET, "large")))
	for _, want := range []codes.Code{codes.Content, codes.Unauthorized} {
		n.Clock.Advance(5 * time.Minute)
		rawRequest(rawPlain(n), request(codes.GET, "whoami"))
		if got := rawRequest(own, request(codes.GET, "large", echo)); got.Code != want {
			t.Errorf("got %v, want %v", got.Code, want)
		}
	}
}

func TestUnverifiedAddressGetsOnlyWhatItHasEarned(t *testing.T) {
	n := start(t, "")
	encode := func(m message.Message) []byte { return kit.Must(coapmsg.Encode(m)) }
	datagrams := [][]byte{
		kit.Hex("40010001"),
		kit.Hex("40020001 90"),
		kit.Hex("40020001 920900 ff00"),
		kit.Hex("40010001 d10000"),
		kit.Hex("40020001 ba617574687a2d696e666f"),
		encode(request(codes.GET, "large")),
		encode(request(codes.GET, "whoami")),
		encode(request(codes.GET, "echo", message.Option{ID: message.Observe})),
	}
	for _, datagram := range datagrams {
		socket := rawPlain(n)
		for range 2 {
			if got := exchange(socket, datagram); len(got) == 0 || len(got) > 3*len(datagram)+124 {
				t.Errorf("%x got %x", datagram, got)
			}
		}
	}
	own, other, large := rawPlain(n), rawPlain(n), request(codes.GET, "large")
	echo := echoOf(kit.Must(coapmsg.Decode(exchange(own, encode(large)))))
	if got := exchange(other, encode(request(codes.GET, "large", echo))); got[1] != byte(codes.Unauthorized) {
		t.Errorf("another address's Echo value got %x", got[:4])
	}
	withEcho := request(codes.GET, "large", echo)
	for _, m := range []message.Message{withEcho, {Code: codes.GET, MessageID: 5, Options: large.Options}} {
		if got := exchange(own, encode(m)); len(got) < 1024 {
			t.Errorf("a verified address got %x", got)
		}
	}
}

func TestSleeperKeepsItsSessionWhenAnotherGetsItsPort(t *testing.T) {
	n := start(t, "")
	dialOver := func(socket net.Conn, id string) conn {
		token := newToken(n, edgeauth.Client{ID: id})
		c, err := coapconn.Dialer{}.DTLSOver(t.Context(), socket, coapconn.PSK(token.Value, token.Key.Secret()))
		return adopt(t, c, err)
	}
	moving := newMovingConn(n.At.CoAPS)
	sleeper := dialOver(moving, "sleeper")
	sleeper.get("/lamp").want(codes.Content)
	dialer := net.Dialer{LocalAddr: moving.move()}
	dialOver(kit.Must(dialer.Dial("udp", n.At.CoAPS)), "newcomer").get("/lamp").want(codes.Content, "hello newcomer")
	sleeper.get("/lamp").want(codes.Content, "hello sleeper")
}

// A movingConn can give up its port for another.
type movingConn struct {
	net.Conn
	current atomic.Pointer[net.Conn]
}

func newMovingConn(address string) *movingConn {
	c := &movingConn{Conn: kit.Must(net.Dial("udp", address))}
	c.current.Store(&c.Conn)
	return c
}

func (c *movingConn) move() net.Addr {
	c.current.Store(new(kit.Must(net.Dial("udp", c.RemoteAddr().String()))))
	kit.Check(c.Conn.Close())
	return c.LocalAddr()
}

func (c *movingConn) Read(buffer []byte) (int, error) {
	for {
		socket := c.current.Load()
		if n, err := (*socket).Read(buffer); err == nil || socket == c.current.Load() {
			return n, err
		}
	}
}

func (c *movingConn) Write(datagram []byte) (int, error) { return (*c.current.Load()).Write(datagram) }
func (c *movingConn) Close() error                       { return (*c.current.Load()).Close() }
func (c *movingConn) SetReadDeadline(t time.Time) error {
	return (*c.current.Load()).SetReadDeadline(t)
}

func TestHandshakeKeyMustBeTheTokens(t *testing.T) {
	n := start(t, "")
	shakeHands := func(key *core.Key) error {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		defer cancel()
		anyServer := func(crypto.PublicKey) error { return nil }
		credentials := coapconn.Keys(kit.Must(coapconn.Wrap(key.Signer())), anyServer)
		c, err := coapconn.Dialer{}.DTLS(ctx, n.At.CoAPS, credentials)
		if err == nil {
			session := adopt(t, c, err)
			session.get("/lamp").want(codes.Content)
			session.post("/token", message.AppCBOR, emptyMap).want(codes.Unauthorized)
		}
		return err
	}
	for i, method := range []core.ConfirmationMethod{core.ByKey, core.ByThumbprint, core.ByKeyID} {
		key := kit.Key("own", []core.Algorithm{core.ES256, core.Ed25519, core.ES384}[i])
		publicKey := kit.Must(jwt.MarshalKey(key))
		config := n.Register(edgeauth.Client{ID: string(method), Confirmation: method, Key: publicKey})
		config.DTLSKey = key
		token := kit.Must(n.Client(config).CoAPToken(t.Context()))
		kit.WantError(t, shakeHands(key), "BadCertificate")
		dialPlain(n).post("/authz-info", message.AppCWT, token.Value).want(codes.Created)
		kit.WantError(t, shakeHands(kit.Key("own", key.Algorithm())), "BadCertificate")
		kit.Check(shakeHands(key))
		_, err := tryDial(n, patience, token.Value, make([]byte, 16))
		kit.WantError(t, err, "IllegalParameter")
	}
}

func TestClientKnowsTheServerByItsKey(t *testing.T) {
	n, impostor, key := start(t, ""), start(t, ""), kit.Key("", core.ES256)
	config := n.Register(edgeauth.Client{Key: kit.Must(jwt.MarshalKey(key))})
	config.DTLSKey, config.AuthzInfoURL = key, origins(n)[core.OSCORE]+"/authz-info"
	_, err := n.Client(config).CoAP(t.Context(), client.CoAPRequest{URL: origins(impostor)[core.DTLS] + "/lamp"})
	kit.WantError(t, err, "not that of rs_cnf")
	ask(t, n.Client(config), codes.GET, origins(n)[core.DTLS]+"/lamp").want(codes.Content)
}

func TestIPv6(t *testing.T) {
	probe, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		t.Skip("skipped: this machine has no IPv6 loopback")
	}
	kit.Check(probe.Close())
	n := testnode.Start(t, "", edgeauth.WithListeners(edgeauth.Listeners{CoAP: "[::1]:0", CoAPS: "[::1]:0"}))
	c := n.Client(n.Register(edgeauth.Client{}))
	for proof, origin := range origins(n) {
		ask(t, c, codes.GET, origin+"/whoami").want(codes.Content, string(proof))
	}
}
