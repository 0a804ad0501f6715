package connlimit

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

type visitor struct {
	net.Conn
	answers *bufio.Reader
}

func TestUnauthenticatedClientsAreEvictedFirstAndThenIdleOnes(t *testing.T) {
	clock := kit.NewClock()
	server := httptest.NewUnstartedServer(http.HandlerFunc(MarkAuthenticated))
	listener := New(server.Listener, 3, server.Config, clock.Now)
	go func() { _ = server.Config.Serve(listener) }()
	defer func() { kit.Check(server.Config.Close()) }()
	dial := func() visitor {
		conn := kit.Must(net.Dial("tcp", listener.Addr().String()))
		t.Cleanup(func() { _ = conn.Close() })
		kit.Check(conn.SetDeadline(time.Now().Add(time.Minute)))
		return visitor{conn, bufio.NewReader(conn)}
	}
	ask := func(v visitor) (served, goesOn bool) {
		_, _ = io.WriteString(v, "GET / HTTP/1.1\r\nHost: a\r\n\r\n")
		response, err := http.ReadResponse(v.answers, nil)
		return err == nil && response.Body.Close() == nil, err == nil && !response.Close
	}
	want := func(v visitor, served bool) {
		t.Helper()
		if got, _ := ask(v); got != served {
			t.Fatalf("served is %t", got)
		}
	}
	settle := func(idle int) {
		kit.Eventually(t, "idle connections", func() bool {
			listener.mu.Lock()
			defer listener.mu.Unlock()
			count := 0
			for c := range listener.conns {
				if !c.idleSince.IsZero() {
					count++
				}
			}
			return count == idle
		})
	}
	first, unauthenticated, second := dial(), dial(), dial()
	want(first, true)
	settle(1)
	clock.Advance(time.Second)
	want(second, true)
	settle(2)
	clock.Advance(evictAfter)

	third := dial()
	want(third, true)
	want(unauthenticated, false)
	fourth := dial()
	want(fourth, true)
	want(first, false)

	// Now all are busy, and one is closed after its next answer.
	want(second, true)
	fifth := dial()
	kit.Eventually(t, "a crowd", func() bool {
		listener.mu.Lock()
		defer listener.mu.Unlock()
		return listener.crowded
	})
	if served, goesOn := ask(third); !served || goesOn {
		t.Errorf("served is %t, and the connection goes on %t", served, goesOn)
	}
	want(fifth, true)
}

func TestConnectionThatStopsAuthenticatingIsEvicted(t *testing.T) {
	clock := kit.NewClock()
	stalled := make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/valid":
			MarkAuthenticated(w, r)
		case "/stall":
			close(stalled)
			<-r.Context().Done()
		}
	}))
	server.Listener = New(server.Listener, 1, server.Config, clock.Now)
	go func() { _ = server.Config.Serve(server.Listener) }()
	defer func() { kit.Check(server.Config.Close()) }()
	url := "http://" + server.Listener.Addr().String()

	revoked := kit.Must(net.Dial("tcp", server.Listener.Addr().String()))
	defer func() { _ = revoked.Close() }()
	for _, path := range []string{"/valid", "/refused", "/stall"} {
		kit.Must(io.WriteString(revoked, "GET "+path+" HTTP/1.1\r\nHost: a\r\n\r\n"))
	}
	<-stalled
	clock.Advance(evictAfter)
	response, err := (&http.Client{Timeout: 10 * time.Second}).Get(url + "/valid")
	if err != nil {
		t.Fatal(err)
	}
	_ = response.Body.Close()
}
