package gateway_test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"
	coapnet "github.com/plgd-dev/go-coap/v3/net"
	"github.com/plgd-dev/go-coap/v3/options"
	"github.com/plgd-dev/go-coap/v3/udp"

	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// coapUpstream is go-coap's stock server.
func coapUpstream(t *testing.T, handler mux.HandlerFunc) string {
	socket := kit.Must(coapnet.NewListenUDP("udp", "127.0.0.1:0"))
	server := udp.NewServer(options.WithMux(handler), options.WithErrors(func(error) {}))
	go func() { _ = server.Serve(socket) }()
	t.Cleanup(func() { server.Stop(); _ = socket.Close() })
	return "coap://" + socket.LocalAddr().String()
}

func coapEcho(w mux.ResponseWriter, r *mux.Message) {
	path, _ := r.Path()
	queries, _ := r.Queries()
	format, _ := r.ContentFormat()
	body := kit.Must(r.ReadBody())
	text := fmt.Sprintf("%v %s %q %d %s", r.Code(), path, queries, format, body)
	kit.Check(w.SetResponse(codes.Content, message.AppJSON, strings.NewReader(text)))
}

func (h holder) wantCoAP(request client.CoAPRequest, code codes.Code, texts ...string) {
	h.T.Helper()
	if strings.HasPrefix(request.URL, "/") {
		request.URL = "coaps://" + h.At.CoAPS + request.URL
	}
	response := kit.Must(h.client.CoAP(h.T.Context(), request))
	isMissing := func(text string) bool { return !strings.Contains(string(response.Body), text) }
	if response.Code != code || slices.ContainsFunc(texts, isMissing) {
		h.T.Fatalf("got %v %s, want %v with %q", response.Code, response.Body, code, texts)
	}
}

func TestEachTransportReachesEachUpstream(t *testing.T) {
	h := start(t, route("/web/", "read", echo(t).URL)+
		route("/coap/", "read", coapUpstream(t, coapEcho))+
		route("/admin/", "admin", echo(t).URL))
	large := strings.Repeat("0123456789", 500)
	for _, base := range []string{"coaps://" + h.At.CoAPS, "coap://" + h.At.CoAP} {
		request := client.CoAPRequest{
			Method:        codes.PUT,
			URL:           base + "/web/a%20b?x=1&y=%26",
			Body:          []byte(large),
			ContentFormat: message.AppCBOR,
		}
		h.wantCoAP(request, codes.Changed,
			"PUT /web/a%20b?x=1&y=%26 HTTP", "Content-Type: application/cbor", "Edgeauth-Client-Id: sensor-1", large)
		request.URL = base + "/coap/a%20b?x=1&y=%26"
		h.wantCoAP(request, codes.Content, `PUT /coap/a b ["x=1" "y=&"] 60 `+large)
		h.wantCoAP(client.CoAPRequest{URL: base + "/admin/a"}, codes.Forbidden)
		h.wantCoAP(client.CoAPRequest{URL: base + "/web/..%2Fadmin/a"}, codes.BadRequest)
		h.wantCoAP(client.CoAPRequest{URL: base + "/unlisted"}, codes.NotFound)
		h.wantCoAP(client.CoAPRequest{Method: codes.FETCH, URL: base + "/web/a"}, codes.NotImplemented)
	}
	response := h.send("POST", "/coap/a%20b?x=1", large, "Content-Type", "application/vnd.lamp+json")
	response.Want(200, `POST /coap/a b ["x=1"] 50 `+large)
	if contentType := response.Header.Get("Content-Type"); contentType != "application/json" {
		t.Errorf("got %q", contentType)
	}
	h.send("PUT", "/coap/a", "x", "If-None-Match", `"01"`).Want(501)
	h.send("OPTIONS", "/coap/a", "").Want(501)
	h.send("POST", "/coap/a", "x", "Content-Encoding", "gzip").Want(415)
	h.send("PUT", "/coap/a", "x", "If-Match", `"not ours"`).Want(412)
	h.send("PUT", "/coap/a", strings.Repeat("x", 256<<10+1)).Want(413)
}

func TestCodesAreMapped(t *testing.T) {
	number := func(path string) int { return kit.Must(strconv.Atoi(path[len(path)-3:])) }
	web := upstream(t, func(w http.ResponseWriter, r *http.Request) { w.WriteHeader(number(r.URL.Path)) })
	h := start(t, route("/web/", "read", web.URL)+
		route("/coap/", "read", coapUpstream(t, func(w mux.ResponseWriter, r *mux.Message) {
			code := number(kit.Must(r.Path()))
			kit.Check(w.SetResponse(codes.Code(code/100<<5|code%100), message.TextPlain, nil))
		})))
	// RFC 8075, Table 2
	for code, status := range map[int]int{
		201: 201, 202: 204, 204: 204, 205: 200,
		400: 400, 401: 403, 402: 400, 404: 404, 405: 400, 415: 415,
		500: 500, 503: 503, 505: 502,
	} {
		h.send("POST", fmt.Sprint("/coap/", code), "").Want(status)
	}
	for status, code := range map[int]codes.Code{
		200: codes.Content,
		201: codes.Created,
		302: codes.BadGateway,
		401: codes.Forbidden,
		404: codes.NotFound,
		418: codes.BadRequest,
		503: codes.ServiceUnavailable,
	} {
		h.wantCoAP(client.CoAPRequest{URL: fmt.Sprint("/web/", status)}, code)
	}
}

func TestDeadAndSlowUpstreams(t *testing.T) {
	silent := kit.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	gone := kit.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = silent.Close() })
	slow, dead := upstream(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }), echo(t)
	h := start(t, route("/502/web", "read", dead.URL)+
		route("/502/coap", "read", "coap://"+gone.LocalAddr().String())+
		route("/504/web", "read", slow.URL, "timeout = '1s'")+
		route("/504/coap", "read", "coap://"+silent.LocalAddr().String(), "timeout = '1s'"))
	dead.Close()
	kit.Check(gone.Close())
	for _, kind := range []string{"web", "coap"} {
		h.send("GET", "/502/"+kind, "").Want(502)
		h.wantCoAP(client.CoAPRequest{URL: "/502/" + kind}, codes.BadGateway)
		h.send("GET", "/504/"+kind, "").Want(504)
		h.wantCoAP(client.CoAPRequest{URL: "/504/" + kind}, codes.GatewayTimeout)
	}
}

func TestObservationIsRelayedUntilItsTokenIsRevoked(t *testing.T) {
	notifiers := make(chan func(number uint32), 1)
	h := start(t, route("/", "read", coapUpstream(t, func(w mux.ResponseWriter, r *mux.Message) {
		kit.Check(w.SetResponse(codes.Content, message.TextPlain, strings.NewReader("1")))
		if value, err := r.Observe(); err != nil || value != 0 {
			return
		}
		w.Message().SetObserve(1)
		conn, token := w.Conn(), slices.Clone(r.Token())
		notifiers <- func(number uint32) {
			m := conn.AcquireMessage(t.Context())
			m.SetCode(codes.Content)
			m.SetToken(token)
			m.SetType(message.NonConfirmable)
			m.SetObserve(number)
			m.SetBody(strings.NewReader(fmt.Sprint(number)))
			_ = conn.WriteMessage(m)
		}
	})))
	for base, token := range map[string]func(context.Context) (*client.Token, error){
		"coaps://" + h.At.CoAPS: h.client.CoAPToken,
		"coap://" + h.At.CoAP:   h.client.OSCOREToken,
	} {
		seen := make(chan *client.CoAPResponse, 8)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		go func() {
			defer close(seen)
			_ = h.client.Observe(ctx, base+"/temperature", func(response *client.CoAPResponse) { seen <- response })
		}()
		notify, first := <-notifiers, <-seen
		notify(2)
		if string(first.Body) != "1" || string((<-seen).Body) != "2" {
			t.Fatal("a state was not passed on")
		}
		kit.Must(h.Admin().RevokeToken(t.Context(), kit.Must(token(ctx)).Value))
		notify(3)
		if next := <-seen; next != nil && string(next.Body) == "3" {
			t.Error("a state came after the revocation")
		}
		cancel()
		for range seen { // until Observe has returned
		}
		select { // the client may have started again with a new token
		case <-notifiers:
		default:
		}
	}
}
