package http_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

func TestForwardEndsABlockedReadWithItsToken(t *testing.T) {
	t.Parallel()
	clock, key := kit.NewClock(), kit.Key("k", core.ES256)
	guard := kit.Must(edgehttp.NewGuard(edgehttp.GuardConfig{
		StreamCheck: 10 * time.Millisecond,
		Verifier: kit.Must(verifier.New(verifier.Config{
			Audiences:   []string{"edge"},
			Keys:        kit.Ring("as", key),
			Decoders:    []core.Decoder{jwt.Codec{}},
			AllowBearer: true,
			Now:         clock.Now,
		})),
	}))
	handler := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		clock.Advance(time.Hour)
		_, _ = io.Copy(io.Discard, r.Body)
	})
	server := httptest.NewServer(guard.Forward(core.Policy{})(handler))
	defer server.Close()
	token := kit.SignJWT(key, "at+jwt", kit.Claims{
		"iss": "as", "sub": "a", "client_id": "a", "jti": "a", "aud": "edge",
		"iat": clock.Now().Unix(), "exp": clock.Now().Unix() + 60,
	})

	conn := kit.Must(net.Dial("tcp", server.Listener.Addr().String()))
	defer func() { _ = conn.Close() }()
	kit.Check(conn.SetDeadline(time.Now().Add(15 * time.Second)))
	const withoutItsBody = "POST / HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: 9\r\n\r\n"
	kit.Must(fmt.Fprintf(conn, withoutItsBody, token))
	if answer, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) || len(answer) > 0 {
		t.Fatalf("the connection should close without an answer; got %q, %v", answer, err)
	}
}
