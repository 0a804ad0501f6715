package gateway_test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// switchTo answers 101 for protocol, and keeps the connection until the other side closes it.
func switchTo(w http.ResponseWriter, protocol string) {
	conn, _, err := http.NewResponseController(w).Hijack()
	kit.Check(err)
	defer func() { _ = conn.Close() }()
	_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\n")
	_, _ = io.WriteString(conn, "Connection: Upgrade\r\nUpgrade: "+protocol+"\r\n\r\n")
	_, _ = io.Copy(io.Discard, conn)
}

func TestOnlyWebSocketUpgradesPass(t *testing.T) {
	h := start(t, route("/", "read", upstream(t, func(w http.ResponseWriter, r *http.Request) {
		if protocol := r.Header.Get("Upgrade"); protocol != "" {
			switchTo(w, protocol)
		}
	}).URL))
	for _, c := range []struct {
		name, method, body, protocol string
		want                         int
	}{
		{"h2c", "GET", "", "h2c", 200},
		{"h2c in a list", "GET", "", "websocket, h2c", 200},
		{"TLS", "GET", "", "TLS/1.2", 200},
		{"another method", "POST", "", "websocket", 200},
		{"a body", "GET", "body", "websocket", 200},
		{"WebSocket", "GET", "", "WebSocket", 101},
	} {
		t.Run(c.name, func(t *testing.T) {
			request := h.request(c.method, "/a", c.body, "Connection", "Upgrade", "Upgrade", c.protocol)
			_, answers := h.sendRaw(t, request)
			if status := readStatus(t, answers); status != c.want {
				t.Fatalf("got %d, want %d", status, c.want)
			}
		})
	}
}

func TestUpstreamCannotSwitchToAnotherProtocol(t *testing.T) {
	closed := make(chan struct{}, 3)
	h := start(t, route("/", "read", upstream(t, func(w http.ResponseWriter, r *http.Request) {
		switchTo(w, strings.TrimPrefix(r.URL.Path, "/"))
		closed <- struct{}{}
	}).URL))
	for _, c := range []struct {
		name, asked, answered string
		want                  int
	}{
		{"h2c as asked", "h2c", "h2c", 502},
		{"h2c for WebSocket", "websocket", "h2c", 502},
		{"WebSocket unasked", "", "websocket", 502},
		{"WebSocket as asked", "websocket", "websocket", 101},
	} {
		t.Run(c.name, func(t *testing.T) {
			request := h.request("GET", "/"+c.answered, "", "Connection", "Upgrade", "Upgrade", c.asked)
			_, answers := h.sendRaw(t, request)
			if status := readStatus(t, answers); status != c.want {
				t.Fatalf("got %d, want %d", status, c.want)
			}
			if c.want == 502 {
				await(t, closed, "the upstream's connection to close")
			}
		})
	}
}
