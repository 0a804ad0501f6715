package coap_test

import (
	"context"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
)

func startWith(t *testing.T, configuration string, handler mux.HandlerFunc) *testnode.Node {
	n := testnode.Open(t, configuration)
	kit.Check(n.Start(edgeauth.Handlers{CoAP: handler}))
	return n
}

func TestSeparateResponses(t *testing.T) {
	body := strings.Repeat("late", 100)
	n := startWith(t, "", func(w mux.ResponseWriter, r *mux.Message) {
		conn := w.Conn()
		m := conn.AcquireMessage(conn.Context())
		m.SetCode(codes.Content)
		m.SetToken(r.Token())
		m.SetBody(strings.NewReader(body))
		time.AfterFunc(20*time.Millisecond, func() { _ = conn.WriteMessage(m) })
	})
	c := n.Client(n.Register(edgeauth.Client{}))
	for range 2 { // from a new address, and then from a verified one
		for _, origin := range origins(n) {
			ask(t, c, codes.GET, origin+"/late").want(codes.Content, body)
		}
	}
	dialPlain(n).get("/late").want(codes.Content, body)
}

func TestHandlersLinksAreListedToo(t *testing.T) {
	n := startWith(t, "", func(w mux.ResponseWriter, _ *mux.Message) {
		_ = w.SetResponse(codes.Content, message.AppLinkFormat, strings.NewReader("</lamp>"))
	})
	dialPlain(n).get("/.well-known/core").want(codes.Content, "</whoami>;ct=60,</lamp>")
}

func TestCancellationEndsTheHandlersContextAndMakesRoom(t *testing.T) {
	registered := make(chan context.Context, 4)
	n := startWith(t, "[limits]\ndtls_sessions = 1", func(w mux.ResponseWriter, r *mux.Message) {
		_ = w.SetResponse(codes.Content, message.TextPlain, nil)
		if value, err := r.Observe(); err == nil && value == 0 {
			w.Message().SetObserve(1)
			registered <- r.Context()
		}
	})
	observer := n.Client(overHTTPS(n, "a"))
	other := newDevice(n, kit.Must(n.Client(overHTTPS(n, "b")).OSCOREToken(t.Context())))
	for _, origin := range origins(n) {
		ctx, cancel := context.WithCancel(t.Context())
		err := observer.Observe(ctx, origin+"/state?unit=K", func(*client.CoAPResponse) {
			if strings.HasPrefix(origin, "coap:") {
				other.want(other.send(request(codes.GET, "state")), codes.ServiceUnavailable)
			}
			cancel()
		})
		kit.WantError(t, err, "canceled")
		select {
		case <-(<-registered).Done():
		case <-time.After(patience):
			t.Fatal("the handler's context has not ended")
		}
	}
	other.want(other.send(request(codes.GET, "state")), codes.Content)
}

func TestCorruptDatagramsEndNothing(t *testing.T) {
	n, random := start(t, ""), rand.New(rand.NewPCG(4, 4))
	corrupt := func(datagram []byte) []byte {
		datagram = slices.Clone(datagram[:len(datagram)-random.IntN(len(datagram))*random.IntN(2)])
		for range random.IntN(3) {
			datagram[random.IntN(len(datagram))] = byte(random.Uint32())
		}
		return datagram
	}
	d, session := newDevice(n, oscoreToken(n)), dialWithToken(n, newToken(n, edgeauth.Client{}))
	secure := kit.Must(net.Dial("udp", n.At.CoAPS))
	defer func() { kit.Check(secure.Close()) }()
	plain, withConnectionID := rawPlain(n), kit.Hex("19fefd 0001 000000000001 010203040506 0002 0000")
	for range 50 {
		for range 10 {
			outer, _ := d.protect(request(codes.GET, "lamp", message.Option{ID: message.Observe}))
			firstBlock := request(codes.POST, "authz-info", message.Option{ID: message.Block1, Value: []byte{0x1e}})
			inner := corrupt(kit.Must(coapmsg.Encode(firstBlock)))
			kit.Must(plain.Write(corrupt(kit.Must(coapmsg.Encode(outer)))))
			kit.Must(plain.Write(inner))
			kit.Must(secure.Write(corrupt(slices.Concat(withConnectionID, withConnectionID))))
			kit.Must(secure.Write(corrupt(clientHello(1))))
		}
		d.want(d.send(request(codes.GET, "lamp")), codes.Content)
		session.get("/lamp").want(codes.Content)
	}
}

func TestBadSubscriptions(t *testing.T) {
	for want, change := range map[string]func(*edgecoap.SubscriptionConfig){
		"must be a coaps URL": func(c *edgecoap.SubscriptionConfig) { c.URL = "coap://127.0.0.1/revoke/trl" },
		"without a query":     func(c *edgecoap.SubscriptionConfig) { c.URL += "?diff=1" },
		"client ID and PSK":   func(c *edgecoap.SubscriptionConfig) { c.PSK = nil },
	} {
		config := edgecoap.SubscriptionConfig{
			Issuer:   "as",
			URL:      "coaps://127.0.0.1:1/revoke/trl",
			ClientID: "lamp",
			PSK:      []byte("psk"),
		}
		change(&config)
		_, err := edgecoap.Subscribe(config)
		kit.WantError(t, err, want)
	}
}
