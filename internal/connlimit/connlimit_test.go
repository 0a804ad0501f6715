package connlimit

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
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

// A client sends a GET again if its connection breaks. Had the first been served, the second would be a replay.
func TestRequestThatCrossesItsEvictionIsNotServed(t *testing.T) {
	const late = "GET /late HTTP/1.1\r\nHost: a\r\n\r\n"
	for name, c := range map[string]struct {
		sent     string
		requests int
	}{
		"on a new connection":   {late, 1},
		"on an idle connection": {"GET / HTTP/1.1\r\nHost: a\r\n\r\n" + late, 2},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				served := make(chan string, 3)
				server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					MarkAuthenticated(w, r)
					served <- r.URL.Path
				})}
				n := &network{backlog: make(backlog, 2), server: server}
				defer n.close()
				listener := New(n.backlog, 1, server, time.Now)
				// The server has read the late request, and is slow to tell the listener.
				tell := server.ConnState
				var requests atomic.Int64
				server.ConnState = func(conn net.Conn, state http.ConnState) {
					if state == http.StateActive && requests.Add(1) == int64(c.requests) {
						time.Sleep(2 * evictAfter)
					}
					tell(conn, state)
				}
				go func() { _ = server.Serve(listener) }()

				evicted := n.dial()
				kit.Must(io.WriteString(evicted, c.sent))
				go func() { _, _ = io.Copy(io.Discard, evicted) }()
				next := n.dial()
				if ok, _ := (visitor{next, bufio.NewReader(next)}).post("/next", "close"); !ok {
					t.Fatal("the next connection was not served")
				}
				time.Sleep(2 * evictAfter)
				for len(served) > 0 {
					if <-served == "/late" {
						t.Error("a request was served on a closed connection")
					}
				}
			})
		})
	}
}

func TestStreamsLeaveAPlaceUnderASmallLimitToo(t *testing.T) {
	for capacity, want := range map[int]int{1: 1, 2: 1, 8: 7, 16: 15, 192: 180} {
		if got := maxStreams(capacity); got != want {
			t.Errorf("%d of %d places may hold streams, want %d", got, capacity, want)
		}
	}
}
