package coap_test

import (
	"bytes"
	"context"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/message/pool"
	"github.com/plgd-dev/go-coap/v3/mux"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const patience = 10 * time.Second

// start runs a node with /lamp (read), /valve (write), /echo, /large and /panic.
func start(t *testing.T, configuration string) *testnode.Node {
	n := testnode.Open(t, configuration)
	greet := mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		access, _ := core.AccessFrom(r.Context())
		_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader("hello "+access.ClientID))
	})
	router := mux.NewRouter()
	kit.Check(router.Handle("/lamp", n.RequireCoAP("read")(greet)))
	kit.Check(router.Handle("/valve", n.RequireCoAP("write")(greet)))
	router.HandleFunc("/echo", func(w mux.ResponseWriter, r *mux.Message) {
		_ = w.SetResponse(codes.Changed, message.AppOctets, bytes.NewReader(kit.Must(io.ReadAll(r.Body()))))
	})
	router.HandleFunc("/large", func(w mux.ResponseWriter, _ *mux.Message) {
		_ = w.SetResponse(codes.Content, message.AppOctets, bytes.NewReader(make([]byte, 64<<10)))
	})
	router.HandleFunc("/panic", func(mux.ResponseWriter, *mux.Message) { panic("on purpose") })
	kit.Check(n.Start(edgeauth.Handlers{CoAP: router}))
	return n
}

type conn struct {
	*udp.Conn
	t *testing.T
}

func adopt(t *testing.T, c *udp.Conn, err error) conn {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return conn{c, t}
}

func tryDial(n *testnode.Node, limit time.Duration, identity, psk []byte) (*udp.Conn, error) {
	ctx, cancel := context.WithTimeout(n.T.Context(), limit)
	defer cancel()
	return coapconn.Dialer{}.DTLS(ctx, n.At.CoAPS, coapconn.PSK(identity, psk))
}

func dial(n *testnode.Node, identity, psk []byte) conn {
	n.T.Helper()
	c, err := tryDial(n, patience, identity, psk)
	return adopt(n.T, c, err)
}

func dialAsClient(n *testnode.Node, as client.Config) conn {
	return dial(n, []byte(as.ClientID), as.PSK)
}

func dialWithToken(n *testnode.Node, token *client.Token) conn {
	return dial(n, token.Value, token.Key.Secret())
}

func dialPlain(n *testnode.Node) conn {
	c, err := coapconn.Dialer{}.UDP(n.T.Context(), n.At.CoAP, nil)
	return adopt(n.T, c, err)
}

func newToken(n *testnode.Node, registration edgeauth.Client) *client.Token {
	return kit.Must(n.Client(n.Register(registration)).CoAPToken(n.T.Context()))
}

type answer struct {
	t    *testing.T
	code codes.Code
	body []byte
}

func (c conn) do(send func(context.Context) (*pool.Message, error)) answer {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	response, err := send(ctx)
	if err != nil {
		c.t.Fatal(err)
	}
	return answer{c.t, response.Code(), kit.Must(response.ReadBody())}
}

func (c conn) get(path string, options ...message.Option) answer {
	c.t.Helper()
	return c.do(func(ctx context.Context) (*pool.Message, error) { return c.Get(ctx, path, options...) })
}

func (c conn) post(path string, format message.MediaType, body []byte) answer {
	c.t.Helper()
	return c.do(func(ctx context.Context) (*pool.Message, error) {
		return c.Post(ctx, path, format, bytes.NewReader(body))
	})
}

// waitForEnd fails unless the server closes the session.
func (c conn) waitForEnd() {
	c.t.Helper()
	select {
	case <-c.Done():
	case <-time.After(patience):
		c.t.Fatal("the session is still open")
	}
}

// want looks for each text in the body's diagnostic notation, or in the body if it is not CBOR.
func (a answer) want(code codes.Code, texts ...string) answer {
	a.t.Helper()
	shown, err := cbor.Diagnose(a.body)
	if err != nil {
		shown = string(a.body)
	}
	ok := a.code == code
	for _, text := range texts {
		ok = ok && strings.Contains(shown, text)
	}
	if !ok {
		a.t.Fatalf("got %v %s, want %v with %q", a.code, shown, code, texts)
	}
	return a
}
