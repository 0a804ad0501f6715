package gateway_test

import (
	"bufio"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// patience is how long a test waits for something that takes two seconds at most.
const patience = 15 * time.Second

const oneConnection = "[limits]\nstream_check = '1s'\nhttp_connections = 1\n"

// sendRaw writes the request to a connection of its own, which stays open.
// It announces the request's ContentLength, even if the body is shorter.
func (h holder) sendRaw(t *testing.T, request *http.Request) (net.Conn, *bufio.Reader) {
	t.Helper()
	conn := kit.Must(tls.Dial("tcp", h.At.HTTPS, h.TLS))
	t.Cleanup(func() { _ = conn.NetConn().Close() })
	kit.Check(conn.SetDeadline(time.Now().Add(patience)))
	writeRaw(conn, request)
	return conn, bufio.NewReader(conn)
}

func writeRaw(conn net.Conn, request *http.Request) {
	var text strings.Builder
	kit.Must(fmt.Fprintf(&text, "%s %s HTTP/1.1\r\nHost: %s\r\n", request.Method, request.URL.Path, request.Host))
	kit.Check(request.Header.Write(&text))
	body := kit.Must(io.ReadAll(request.Body))
	kit.Must(fmt.Fprintf(&text, "Content-Length: %d\r\n\r\n%s", request.ContentLength, body))
	_, _ = io.WriteString(conn, text.String())
}

func readStatus(t *testing.T, answers *bufio.Reader) int {
	t.Helper()
	response, err := http.ReadResponse(answers, nil)
	if err != nil {
		t.Fatal(err)
	}
	_ = response.Body.Close()
	return response.StatusCode
}

func await(t *testing.T, event <-chan struct{}, what string) {
	t.Helper()
	select {
	case <-event:
	case <-time.After(patience):
		t.Fatalf("waited in vain for %s", what)
	}
}

func wantClosed(t *testing.T, answers *bufio.Reader) {
	t.Helper()
	if _, err := io.Copy(io.Discard, answers); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection is still open")
	}
}

// stalledUpload announces more than it sends.
func (h holder) stalledUpload() *http.Request {
	request := h.request("POST", "/a", "the start")
	request.ContentLength = 1000
	return request
}

// flood writes until the other side stops it.
func flood(w io.Writer) {
	chunk := make([]byte, 64<<10)
	for {
		if _, err := w.Write(chunk); err != nil {
			return
		}
	}
}

func TestStalledRequestFreesItsConnectionWhenItsTokenEnds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		request func(holder) *http.Request
		serve   http.HandlerFunc
	}{
		"upload": {
			holder.stalledUpload,
			func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) },
		},
		"download": {
			func(h holder) *http.Request { return h.request("GET", "/a", "") },
			func(w http.ResponseWriter, _ *http.Request) { flood(w) },
		},
		"WebSocket that the upstream has closed": {
			func(h holder) *http.Request {
				return h.request("GET", "/a", "", "Connection", "Upgrade", "Upgrade", "websocket")
			},
			func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Connection", "Upgrade")
				w.Header().Set("Upgrade", "websocket")
				w.WriteHeader(http.StatusSwitchingProtocols)
				conn, _, err := http.NewResponseController(w).Hijack()
				kit.Check(errors.Join(err, conn.Close()))
			},
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			reached := make(chan struct{})
			h := start(t, oneConnection+route("/", "read", upstream(t, func(w http.ResponseWriter, r *http.Request) {
				close(reached)
				c.serve(w, r)
			}).URL))
			kit.Check(h.client.Close()) // its idle connection
			h.sendRaw(t, c.request(h))
			await(t, reached, "the request")
			h.Clock.Advance(time.Hour)
			h.Web.Timeout = patience
			h.Send(h.Request("GET", "/jwks", "")).Want(200)
		})
	}
}

func TestStalledUploadEndsWithRevocation(t *testing.T) {
	t.Parallel()
	reached := make(chan struct{})
	up := upstream(t, func(_ http.ResponseWriter, r *http.Request) {
		close(reached)
		_, _ = io.Copy(io.Discard, r.Body)
	})
	h := start(t, "[limits]\nstream_check = '1s'\n"+route("/", "read", up.URL))
	_, answers := h.sendRaw(t, h.stalledUpload())
	await(t, reached, "the request")
	kit.Check(h.client.Revoke(t.Context(), h.token))
	wantClosed(t, answers)
}

func TestUploadThatOutlastsItsAnswerIsClosed(t *testing.T) {
	t.Parallel()
	h := start(t, route("/", "read", upstream(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Connection", "close")
		http.Error(w, "too large", http.StatusRequestEntityTooLarge)
	}).URL))
	_, answers := h.sendRaw(t, h.stalledUpload())
	if status := readStatus(t, answers); status != http.StatusRequestEntityTooLarge {
		t.Fatalf("got %d", status)
	}
	wantClosed(t, answers)
}

func TestFinishedUploadKeepsItsConnection(t *testing.T) {
	h := start(t, route("/", "read", echo(t).URL))
	conn, answers := h.sendRaw(t, h.request("POST", "/a", "body"))
	for range 3 {
		if status := readStatus(t, answers); status != http.StatusOK {
			t.Fatalf("got %d", status)
		}
		writeRaw(conn, h.request("POST", "/a", "body"))
	}
}

func TestPostToADeadUpstreamLogsNoPanic(t *testing.T) {
	dead := echo(t)
	dead.Close()
	logFile := kit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { _ = logFile.Close() })
	logger := edgeauth.WithLogger(slog.New(slog.NewTextHandler(logFile, nil)))
	h := hold(t, testnode.Start(t, route("/", "read", dead.URL), logger))
	_, answers := h.sendRaw(t, h.request("POST", "/a", "body"))
	if status := readStatus(t, answers); status != http.StatusBadGateway {
		t.Fatalf("got %d", status)
	}
	wantClosed(t, answers)
	if log := string(kit.Must(os.ReadFile(logFile.Name()))); strings.Contains(log, "panic") {
		t.Fatalf("the log has %.300s", log)
	}
}
