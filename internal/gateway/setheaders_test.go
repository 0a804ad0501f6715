package gateway_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const withHeaders = "set_headers = { X-Site = 'hall', Authorization = { file = 'key.txt' } }"

func (h holder) writeKeyFile(content string) {
	kit.Check(os.WriteFile(filepath.Join(h.Dir, "key.txt"), []byte(content), 0o600))
}

func TestSetHeadersReplaceTheClients(t *testing.T) {
	h := start(t, "")
	routes := route("/", "read", echo(t).URL, withHeaders) +
		route("/ws", "read", upstream(t, greeter("Authorization")).URL, withHeaders)
	h.writeKeyFile("\ufeffBearer first\r\n")
	kit.Check(h.reload(routes))
	want := []string{"X-Site: hall\r\n", "Authorization: Bearer first\r\n"}
	seen := h.send("GET", "/a", "", "X-Site", "forged", "x_site", "forged").Want(200, want...).Body
	if strings.Contains(seen, "forged") {
		t.Errorf("the upstream got %s", seen)
	}
	h.send("GET", "/a", "", "Connection", "X-Site").Want(200, want...)
	h.send("TRACE", "/a", "").Want(501)
	h.send("track", "/a", "").Want(501)
	h.wantCoAP(client.CoAPRequest{URL: "/a"}, codes.Content, want...)
	h.wantGreeting("/ws", h.request("GET", "/ws", "").Header, "Bearer first")

	h.writeKeyFile("Bearer second")
	kit.Check(h.reload(routes))
	h.send("GET", "/a", "").Want(200, "Bearer second")
	kit.Check(os.Remove(filepath.Join(h.Dir, "key.txt")))
	kit.WantError(t, h.reload(routes), "key.txt")
	h.send("GET", "/a", "").Want(200, "Bearer second")
}

func TestHeaderFromAFileStaysSecret(t *testing.T) {
	const secret = "correct-horse"
	logFile := kit.Must(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { _ = logFile.Close() })
	logger := slog.New(slog.NewTextHandler(logFile, &slog.HandlerOptions{Level: slog.LevelDebug}))
	h := hold(t, testnode.Start(t, "", edgeauth.WithLogger(logger)))
	dead := echo(t)
	dead.Close()
	routes := route("/", "read", dead.URL, withHeaders)
	h.writeKeyFile(secret)
	kit.Check(h.reload(routes))
	shown := fmt.Sprint(h.send("GET", "/a", "").Want(502).Body, kit.Must(h.Admin().Status(t.Context())))
	for _, bad := range []string{secret + "\nmore", secret + "\u00e9", strings.Repeat(secret, 700), "\n"} {
		h.writeKeyFile(bad)
		err := h.reload(routes)
		kit.WantError(t, err, "key.txt must be one line")
		shown += fmt.Sprint(err, edgeauth.Diagnose(t.Context(), h.Dir))
	}
	shown += string(kit.Must(os.ReadFile(logFile.Name())))
	if strings.Contains(shown, secret) || !strings.Contains(shown, "an upstream failed") {
		t.Errorf("got %s", shown)
	}

	h.writeKeyFile(secret)
	kit.Check(os.Chmod(filepath.Join(h.Dir, "key.txt"), 0o644))
	if findings := fmt.Sprint(edgeauth.Diagnose(t.Context(), h.Dir)); !strings.Contains(findings, "key.txt") {
		t.Errorf("doctor does not report that others can read the file: %s", findings)
	}
}
