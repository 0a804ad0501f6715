package proxy_test

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/proxy"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// A fixture is a proxy in front of a node.
type fixture struct {
	*testnode.Node
	proxy   *proxy.Proxy
	config  client.Config
	address string
	stop    func()
}

// newFixture starts a node whose routes all lead to upstream. The test may change the proxy, and then calls serve.
func newFixture(t *testing.T, settings string, upstream http.HandlerFunc) *fixture {
	service := httptest.NewServer(upstream)
	t.Cleanup(service.Close)
	settings += fmt.Sprintf("\nroute = [{path = '/', scope = 'read', upstream = %q}]", service.URL)
	return inFrontOf(testnode.Start(t, settings))
}

func inFrontOf(n *testnode.Node) *fixture {
	return &fixture{
		Node:   n,
		config: n.Register(edgeauth.Client{}),
		proxy:  &proxy.Proxy{Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler)},
	}
}

func (f *fixture) serve(target string) {
	f.proxy.Client = f.Client(f.config)
	f.proxy.Target = kit.Must(proxy.ParseTarget(target))
	listener := kit.Must(proxy.Listen("127.0.0.1:0", false))
	f.address = proxy.Address(listener)
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- f.proxy.Serve(ctx, listener) }()
	f.stop = sync.OnceFunc(func() {
		cancel()
		if err := <-ended; err != nil {
			f.T.Errorf("the proxy ended with %v", err)
		}
	})
	f.T.Cleanup(f.stop)
}

// request takes headers as pairs of name and value.
func (f *fixture) request(method, path, body string, headers ...string) *http.Request {
	request := kit.Must(http.NewRequest(method, "http://"+f.address+path, strings.NewReader(body)))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	return request
}

func (f *fixture) send(request *http.Request) *testnode.Response {
	f.T.Helper()
	request.Close = true
	noRedirect := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return f.SendThrough(&http.Client{CheckRedirect: noRedirect, Timeout: time.Minute}, request)
}

func (f *fixture) get(path string, headers ...string) *testnode.Response {
	f.T.Helper()
	return f.send(f.request("GET", path, "", headers...))
}

func describe(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	clientID := r.Header.Get("Edgeauth-Client-Id")
	_, _ = fmt.Fprintf(w, "%s %s by %s: %x", r.Method, r.RequestURI, clientID, sum(string(body)))
}

func sum(text string) [32]byte { return sha256.Sum256([]byte(text)) }

func TestForeignPagesAreRefused(t *testing.T) {
	var arrived atomic.Int32
	f := newFixture(t, "", func(http.ResponseWriter, *http.Request) { arrived.Add(1) })
	f.proxy.Hosts = []string{"plc.example"}
	f.serve(f.At.Issuer)
	own := "http://" + f.address
	for _, header := range [][]string{
		{"Host", "rebound.example"},
		{"Host", "localhost.rebound.example"},
		{"Host", "0.0.0.0"},
		{"Host", "192.0.2.1"},
		{"Origin", "http://other.example"},
		{"Origin", "http://127.0.0.1:1"},
		{"Origin", "https://" + f.address},
		{"Origin", "null"},
		{"Origin", "%"},
		{"Origin", own, "Origin", "http://other.example"},
		{"Referer", "http://other.example/page"},
		{"Sec-Fetch-Site", "cross-site"},
		{"Sec-Fetch-Site", "same-site"},
	} {
		f.get("/a", header...).Want(403, "edgeauth proxy: ", header[0])
	}
	if arrived.Load() != 0 {
		t.Fatal("a refused request was forwarded")
	}
	for _, header := range [][]string{
		{},
		{"Host", "LocalHost:1"},
		{"Host", "[::1]"},
		{"Host", "plc.example:80"},
		{"Origin", own},
		{"Referer", own + "/page"},
		{"Sec-Fetch-Site", "same-origin"},
		{"Sec-Fetch-Site", "none"},
	} {
		f.get("/a", header...).Want(200)
	}
}

func TestHostMayBeTheProxysAddressOrMissing(t *testing.T) {
	f := newFixture(t, "", describe)
	f.serve(f.At.Issuer)
	ctx := context.WithValue(t.Context(), http.LocalAddrContextKey, &net.TCPAddr{IP: net.ParseIP("192.0.2.1")})
	for host, want := range map[string]int{"192.0.2.1:8081": 200, "": 200, "192.0.2.2:8081": 403} {
		request := httptest.NewRequestWithContext(ctx, "GET", "/a", nil)
		request.Host = host
		response := httptest.NewRecorder()
		f.proxy.ServeHTTP(response, request)
		if response.Code != want {
			t.Errorf("%q: got %d, want %d", host, response.Code, want)
		}
	}
}

func TestRequestsStayBelowTheTargetsPath(t *testing.T) {
	f := newFixture(t, "", describe)
	f.serve(f.At.Issuer + "/base/")
	for _, path := range []string{"/../a", "/%2e%2e/a", "/a%2f..%2fb", "/..;x/a", "/..%5ca", "/./a"} {
		f.get(path).Want(400, "edgeauth proxy: ")
	}
	f.send(f.request("TRACE", "/a", "")).Want(501, "edgeauth proxy: ")
	f.send(f.request("CONNECT", "/a", "")).Want(501, "edgeauth proxy: ")
	f.get("/a%20b?c=d;e").Want(200, "GET /base/a%20b?c=d;e by sensor-1")
}

func TestCallersCredentialsAreNotPassedOn(t *testing.T) {
	// A first Jpop request has no Authorization of its own that would replace the caller's.
	target := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = r.Header.Write(w)
	}))
	defer target.Close()
	f := inFrontOf(testnode.Start(t, ""))
	f.config.Proof = core.Jpop
	f.serve(target.URL)
	own := "http://" + f.address
	seen := f.get("/", "Authorization", "Basic a", "DPoP", "b", "Origin", own, "Referer", own,
		"Connection", "Upgrade", "Upgrade", "h2c", "X-Kept", "c").Want(200, "X-Kept: c").Body
	for _, name := range []string{"Authorization", "Dpop", "Origin", "Referer", "Upgrade"} {
		if strings.Contains(seen, name) {
			t.Errorf("the target got %s", name)
		}
	}
}

func TestBodySurvivesANonceChallengeAndANewToken(t *testing.T) {
	for name, c := range map[string]struct {
		body      string
		isChunked bool
	}{
		"small":   {body: "on"},
		"large":   {body: strings.Repeat("0123456789", 300_000)},
		"chunked": {body: "on", isChunked: true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, "dpop.require_nonce = true", describe)
			f.serve(f.At.Issuer)
			post := func() {
				t.Helper()
				request := f.request("POST", "/a", c.body)
				if c.isChunked {
					request.ContentLength = -1
				}
				f.send(request).Want(200, fmt.Sprintf("%x", sum(c.body)))
			}
			post()
			f.Clock.Advance(20 * time.Minute) // the nonce has expired, and the token has not
			post()
			other := f.Client(f.config)
			kit.Check(other.Revoke(t.Context(), kit.Must(f.proxy.Client.HTTPToken(t.Context()))))
			post()
		})
	}
}

func TestUploadAsksTheTargetToCloseAndHidesItsContinue(t *testing.T) {
	target := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = fmt.Fprint(w, "close=", r.Close)
	}))
	defer target.Close()
	f := inFrontOf(testnode.Start(t, ""))
	f.serve(target.URL)
	trace := &httptrace.ClientTrace{Got1xxResponse: func(status int, _ textproto.MIMEHeader) error {
		return fmt.Errorf("the caller got a %d that it did not ask for", status)
	}}
	request := f.request("POST", "/a", "on").WithContext(httptrace.WithClientTrace(t.Context(), trace))
	request.ContentLength = -1
	f.send(request).Want(200, "close=true")
}

func TestSignedBodyIsLimited(t *testing.T) {
	f := newFixture(t, "", describe)
	f.config.Proof = core.PoP
	f.proxy.MaxBodyBytes = 2
	f.serve(f.At.Issuer)
	f.send(f.request("PUT", "/a", "off")).Want(413, "at most 2 bytes")
	f.send(f.request("PUT", "/a?b=c", "on")).Want(200, fmt.Sprintf("%x", sum("on")))
}

func TestRedirectsAreLeftToTheCaller(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		t.Error("the proxy followed a redirect")
	}))
	defer elsewhere.Close()
	target := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", r.Header.Get("To"))
		w.WriteHeader(http.StatusTemporaryRedirect)
	}))
	defer target.Close()
	f := inFrontOf(testnode.Start(t, ""))
	f.serve(target.URL + "/base")
	own := "http://" + f.address
	for to, want := range map[string]string{
		target.URL + "/base/b?c":  own + "/b?c",
		"/base/b%2Fc":             own + "/b%2Fc",
		"b":                       own + "/b",
		"/base//other.example":    own + "//other.example",
		"/basement":               target.URL + "/basement",
		"/other":                  target.URL + "/other",
		elsewhere.URL + "/base/b": elsewhere.URL + "/base/b",
	} {
		if got := f.get("/a", "To", to).Want(307).Header.Get("Location"); got != want {
			t.Errorf("%s became %s, want %s", to, got, want)
		}
	}
}

func TestStreamsPassInBothDirections(t *testing.T) {
	f := newFixture(t, "", func(w http.ResponseWriter, r *http.Request) {
		controller := http.NewResponseController(w)
		kit.Check(controller.EnableFullDuplex())
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			_, _ = fmt.Fprintln(w, lines.Text())
			_ = controller.Flush()
		}
	})
	f.serve(f.At.Issuer)
	conn := kit.Must(net.Dial("tcp", f.address))
	defer func() { _ = conn.Close() }()
	kit.Check(conn.SetDeadline(time.Now().Add(20 * time.Second)))
	kit.Must(io.WriteString(conn, "POST /a HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"))
	kit.Must(io.WriteString(conn, "2\r\na\n\r\n"))
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil || response.StatusCode != http.StatusOK {
		t.Fatalf("got %v, %v", response, err)
	}
	defer func() { _ = response.Body.Close() }()
	echoed := bufio.NewReader(response.Body)
	if line, err := echoed.ReadString('\n'); line != "a\n" {
		t.Fatalf("got %q, %v", line, err)
	}
	kit.Must(io.WriteString(conn, "2\r\nb\n\r\n0\r\n\r\n"))
	if line, err := echoed.ReadString('\n'); line != "b\n" {
		t.Fatalf("got %q, %v", line, err)
	}
}

func TestTimeoutSparesAResponseThatHasBegun(t *testing.T) {
	const timeout = time.Second
	f := newFixture(t, "", func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		time.Sleep(timeout) // the proxy's timer has the real clock
		_, _ = io.WriteString(w, "late")
	})
	f.proxy.Timeout = timeout
	f.serve(f.At.Issuer)
	kit.Must(f.proxy.Client.HTTPToken(t.Context()))
	f.get("/a").Want(200, "late")
}

func TestStopFinishesRequestsAndClosesWebSockets(t *testing.T) {
	arrived := make(chan struct{})
	release := make(chan struct{})
	f := newFixture(t, "", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			close(arrived)
			<-release
			return
		}
		socket := kit.Must(websocket.Accept(w, r, nil))
		conn := websocket.NetConn(r.Context(), socket, websocket.MessageText)
		_, _ = io.Copy(conn, conn)
		_ = socket.CloseNow()
	})
	f.serve(f.At.Issuer)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	options := &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {"http://" + f.address}}}
	socket, _, err := websocket.Dial(ctx, "ws://"+f.address+"/socket", options) //nolint:bodyclose // Dial closes it
	if err != nil {
		t.Fatal(err)
	}
	kit.Check(socket.Write(ctx, websocket.MessageText, []byte("ping")))
	if _, echoed, err := socket.Read(ctx); string(echoed) != "ping" {
		t.Fatalf("got %q, %v", echoed, err)
	}

	var group sync.WaitGroup
	group.Go(func() { f.get("/slow").Want(200) })
	<-arrived
	group.Go(f.stop)
	kit.Eventually(t, "the listener's closing", func() bool {
		conn, err := net.Dial("tcp", f.address)
		return err != nil || conn.Close() != nil
	})
	close(release)
	group.Wait()
	if _, _, err := socket.Read(ctx); err == nil || ctx.Err() != nil {
		t.Errorf("the WebSocket stayed open: %v", err)
	}
}

func TestFailuresNameTheirCause(t *testing.T) {
	f := newFixture(t, "", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	f.proxy.Timeout = 50 * time.Millisecond
	f.serve(f.At.Issuer)
	f.get("/a").Want(504, "edgeauth proxy: no response from "+f.At.Issuer)

	f = inFrontOf(testnode.Start(t, ""))
	f.serve(f.At.Issuer)
	kit.Check(f.Close())
	f.get("/whoami").Want(502, "edgeauth proxy: cannot forward to "+f.At.Issuer, "connection refused")

	for _, scheme := range []string{"https", "coap"} {
		f = inFrontOf(testnode.Start(t, ""))
		f.config.Scope = core.Scope{"admin"}
		f.serve(map[string]string{"https": f.At.Issuer, "coap": "coap://" + f.At.CoAP}[scheme])
		f.get("/whoami").Want(502, "edgeauth proxy: ", "getting a token: invalid_scope")
	}
}

func TestCoAPTargets(t *testing.T) {
	n := testnode.Open(t, "")
	lamp := mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		format, _ := r.ContentFormat()
		accept, _ := r.Accept()
		body, _ := r.ReadBody()
		query, _ := r.Queries()
		text := fmt.Sprintf("%v %s %v %d %d %s", r.Code(), kit.Must(r.Path()), query, format, accept, body)
		kit.Check(w.SetResponse(codes.Changed, message.AppJSON, strings.NewReader(text)))
	})
	kit.Check(n.Start(edgeauth.Handlers{CoAP: n.RequireCoAP("read")(lamp)}))
	f := inFrontOf(n)
	for _, target := range []string{"coap://" + n.At.CoAP, "coaps://" + n.At.CoAPS} {
		f.serve(target + "/hall")
		request := f.request("PUT", "/lamp?a&b", "1", "Content-Type", "application/json", "Accept", "application/cbor")
		response := f.send(request).Want(200, "PUT /hall/lamp [a b] 50 60 1")
		if got := response.Header.Get("Content-Type"); got != "application/json" {
			t.Errorf("got %s", got)
		}
		f.stop()
	}
}

func TestCoAPRefusalIsText(t *testing.T) {
	f := inFrontOf(testnode.Start(t, "route = [{path = '/a', scope = 'admin', upstream = 'http://127.0.0.1:1'}]"))
	f.serve("coap://" + f.At.CoAP)
	if got := f.get("/a").Want(403).Body; !strings.HasPrefix(got, "the resource needs scope 'admin'") {
		t.Errorf("got %q", got)
	}
}

func TestSilentCoAPSessionIsReplaced(t *testing.T) {
	n := testnode.Open(t, "")
	var calls atomic.Int32
	sensor := mux.HandlerFunc(func(w mux.ResponseWriter, _ *mux.Message) {
		if calls.Add(1)%2 == 1 {
			<-t.Context().Done()
		}
		_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader("21.5"))
	})
	kit.Check(n.Start(edgeauth.Handlers{CoAP: n.RequireCoAP("read")(sensor)}))
	f := inFrontOf(n)
	f.proxy.Timeout = 2 * time.Second
	f.serve("coaps://" + n.At.CoAPS)
	f.get("/a").Want(200, "21.5")
	f.send(f.request("POST", "/a", "")).Want(504) // a second try would have been answered
}

func TestListenStaysOnThisMachine(t *testing.T) {
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0"} {
		if _, err := proxy.Listen(address, false); !errors.Is(err, proxy.ErrNotLoopback) {
			t.Errorf("%s: got %v", address, err)
		}
	}
	kit.Check(kit.Must(proxy.Listen("localhost:0", false)).Close())
}

func TestUnixSocketIsPrivateAndReplacesOnlyAStaleOne(t *testing.T) {
	t.Chdir(t.TempDir())
	first := kit.Must(proxy.Listen("unix:socket", false)).(*net.UnixListener)
	if mode := kit.Must(os.Stat("socket")).Mode().Perm(); mode != 0o600 || proxy.Address(first) != "unix:socket" {
		t.Errorf("%s has mode %v", proxy.Address(first), mode)
	}
	kit.Check(os.WriteFile("file", nil, 0o600))
	for address, want := range map[string]string{
		"unix:socket": "in use",
		"unix:file":   "in use",
		"unix:@name":  "path of a file",
		"unix:":       "path of a file",
	} {
		_, err := proxy.Listen(address, false)
		kit.WantError(t, err, want)
	}
	first.SetUnlinkOnClose(false)
	kit.Check(first.Close())
	second, err := proxy.Listen("unix:socket", false)
	if err != nil {
		t.Fatal(err)
	}
	kit.Check(second.Close())
}
