package http_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/internal/connlimit"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// A smallServer has room for two connections. Its clock stands still between requests.
type smallServer struct {
	*httptest.Server
	node  *testnode.Node
	clock *kit.Clock
	idle  chan struct{}
}

func newSmallServer(t *testing.T, n *testnode.Node, handler http.Handler) *smallServer {
	s := &smallServer{httptest.NewUnstartedServer(handler), n, kit.NewClock(), make(chan struct{}, 1)}
	s.Listener = connlimit.New(s.Listener, 2, s.Config, s.clock.Now)
	tellLimiter := s.Config.ConnState
	s.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		tellLimiter(conn, state)
		if state == http.StateIdle {
			s.idle <- struct{}{}
		}
	}
	s.StartTLS()
	t.Cleanup(s.Close)
	return s
}

// newClient returns a client that keeps a connection of its own.
func (s *smallServer) newClient() *http.Client {
	return &http.Client{Transport: s.Client().Transport.(*http.Transport).Clone(), Timeout: time.Minute}
}

// send lets a minute pass after the response. It reports whether the client still had its connection.
func (s *smallServer) send(from *http.Client, request *http.Request, status int) (reused bool) {
	trace := &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) { reused = info.Reused }}
	request = request.WithContext(httptrace.WithClientTrace(request.Context(), trace))
	request.URL.Host = s.Listener.Addr().String()
	request.Header["Idempotency-Key"] = nil // lets net/http retry on a new connection
	s.node.SendThrough(from, request).Want(status)
	<-s.idle
	s.clock.Advance(time.Minute)
	return reused
}

// An unauthenticated connection is evicted first. Otherwise the one that has been idle for longest is.
func TestWhichRequestsAuthenticateTheirConnection(t *testing.T) {
	n := testnode.Open(t, "issuer = 'https://edge.example'")
	handler := kit.Must(n.Handler(http.NotFoundHandler()))
	n.At.Issuer = "https://edge.example"
	lamp := addResource(n, edgeauth.Resource{Audience: "lamp"})
	app := n.Register(edgeauth.Client{})
	impostor := client.Config{ClientID: lamp.ClientID, ClientSecret: app.ClientSecret}
	inCBOR := func(path string, as client.Config, body map[int][]byte) *http.Request {
		request := n.Form(path, as, string(kit.Must(strictcbor.Marshal(body))))
		request.Header.Set("Content-Type", "application/ace+cbor")
		return request
	}
	question := map[int][]byte{11: []byte("unknown")}
	for _, c := range []struct {
		name          string
		request       *http.Request
		status        int
		authenticates bool
	}{
		{"introspection", n.Form("/introspect", lamp, "token=unknown"), 200, true},
		{"introspection with a wrong secret", n.Form("/introspect", impostor, "token=unknown"), 401, false},
		{"introspection by a client", n.Form("/introspect", app, "token=unknown"), 200, false},
		{"CBOR introspection", inCBOR("/introspect", lamp, question), 201, true},
		{"CBOR introspection with a wrong secret", inCBOR("/introspect", impostor, question), 401, false},
		{"CBOR introspection by a client", inCBOR("/introspect", app, question), 403, false},
		{"a CBOR token request", inCBOR("/token", app, map[int][]byte{}), 201, true},
		{"a CBOR token request with a wrong secret", inCBOR("/token", impostor, map[int][]byte{}), 401, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newSmallServer(t, n, handler)
			earlier, tested, newcomer := s.newClient(), s.newClient(), s.newClient()
			s.send(earlier, n.Form("/token", app, grant), 200)
			s.send(tested, c.request, c.status)
			s.send(newcomer, n.Form("/token", app, grant), 200)
			if kept := s.send(tested, n.Form("/token", app, grant), 200); kept != c.authenticates {
				t.Errorf("the connection was kept: %t", kept)
			}
		})
	}
}
