package coap_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"
	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
)

const patience = 10 * time.Second

// start runs a node with /lamp (read), /valve (write), /echo, /large and /panic. /count
// (read) says how often it has run, once more for each byte of the body, and /tick (read) can be observed.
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
	var count atomic.Int32
	kit.Check(router.Handle("/count", n.RequireCoAP("read")(mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		repeats := 1 + len(kit.Must(r.ReadBody()))
		body := strings.Repeat(fmt.Sprintf("%0300d", count.Add(1)), repeats)
		_ = w.SetResponse(codes.Changed, message.TextPlain, strings.NewReader(body))
	}))))
	kit.Check(router.Handle("/tick", n.RequireCoAP("read")(mux.HandlerFunc(tick))))
	kit.Check(n.Start(edgeauth.Handlers{CoAP: router}))
	return n
}

// tick notifies until it cannot, and ignores its request's context. Each body needs two blocks.
func tick(w mux.ResponseWriter, r *mux.Message) {
	conn, token, body := w.Conn(), r.Token(), strings.Repeat("tick", 300)
	_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(body))
	if value, err := r.Observe(); err != nil || value != 0 {
		return
	}
	w.Message().SetObserve(1)
	go func() {
		for number := uint32(2); ; number++ {
			time.Sleep(30 * time.Millisecond)
			m := conn.AcquireMessage(conn.Context())
			m.SetCode(codes.Content)
			m.SetToken(token)
			m.SetObserve(number)
			m.SetBody(strings.NewReader(body))
			if conn.WriteMessage(m) != nil {
				return
			}
		}
	}()
}

// origins returns the node's base URL for each profile.
func origins(n *testnode.Node) map[core.ProofKind]string {
	return map[core.ProofKind]string{core.DTLS: "coaps://" + n.At.CoAPS, core.OSCORE: "coap://" + n.At.CoAP}
}

func ask(t *testing.T, c *client.Client, method codes.Code, url string, body ...byte) answer {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	defer cancel()
	response, err := c.CoAP(ctx, client.CoAPRequest{Method: method, URL: url, Body: body})
	if err != nil {
		t.Fatal(err)
	}
	return answer{t, response.Code, response.Body}
}

// A watcher has the notifications of one observation.
type watcher struct {
	t       testing.TB
	answers chan answer
}

func watch(t *testing.T, c *client.Client, url string) watcher {
	w, done := watcher{t, make(chan answer, 1)}, make(chan struct{})
	go func() {
		defer close(done)
		_ = c.Observe(t.Context(), url, func(response *client.CoAPResponse) {
			select {
			case w.answers <- answer{t, response.Code, response.Body}:
			case <-t.Context().Done():
			}
		})
	}()
	t.Cleanup(func() { <-done })
	return w
}

func (w watcher) next() answer {
	w.t.Helper()
	select {
	case a := <-w.answers:
		return a
	case <-time.After(patience):
		w.t.Fatal("no notification came")
		return answer{}
	}
}

// last skips the few notifications that were already on their way.
func (w watcher) last() (a answer) {
	w.t.Helper()
	for range 10 {
		if a = w.next(); a.code != codes.Content {
			break
		}
	}
	return a
}

type conn struct {
	*udp.Conn
	t testing.TB
}

func adopt(t testing.TB, c *udp.Conn, err error) conn {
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
	t    testing.TB
	code codes.Code
	body []byte
}

func (c conn) do(method codes.Code, path string, body []byte, options ...message.Option) answer {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	m := message.Message{Code: method, Options: kit.Must(coapmsg.Locate(&url.URL{Path: path})), Payload: body}
	for _, option := range options {
		m.Options = m.Options.Add(option)
	}
	response, err := coapconn.Do(ctx, c.Conn, m)
	if err != nil {
		c.t.Fatal(err)
	}
	return answer{c.t, response.Code, response.Payload}
}

func (c conn) get(path string, options ...message.Option) answer {
	c.t.Helper()
	return c.do(codes.GET, path, nil, options...)
}

func (c conn) post(path string, format message.MediaType, body []byte) answer {
	c.t.Helper()
	return c.do(codes.POST, path, body, message.Option{ID: message.ContentFormat, Value: []byte{byte(format)}})
}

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
