package trust_test

import (
	"bytes"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/trust"
)

// A logBuffer collects what background fetches log.
type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *logBuffer) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *logBuffer) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// trustProvider trusts an OpenID provider that publishes keys, and appends suffix to its URL when it names itself.
func trustProvider(t *testing.T, suffix, keys string) (*trust.Issuers, *logBuffer) {
	routes := http.NewServeMux()
	routes.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `{"issuer":"https://%s%s","jwks_uri":"https://%[1]s/keys"}`, r.Host, suffix)
	})
	routes.HandleFunc("/keys", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys":[%s]}`, keys)
	})
	server := httptest.NewTLSServer(routes)
	t.Cleanup(server.Close)
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())

	log := new(logBuffer)
	issuers := kit.Must(trust.New(trust.Config{
		Issuers: []trust.Issuer{{URL: server.URL, Roots: roots}},
		Logger:  slog.New(slog.NewTextHandler(log, nil)),
		Now:     kit.NewClock().Now,
	}))
	t.Cleanup(func() { _ = issuers.Close() })
	return issuers, log
}

func TestSkippedKeyIsLoggedOnceWithItsReason(t *testing.T) {
	usable := string(kit.JWK(kit.Key("good", core.ES256)))
	forEncryption := `{"use":"enc",` + string(kit.JWK(kit.Key("wrap", core.ES256))[1:])
	issuers, log := trustProvider(t, "", `{"kid":"big","kty":"EC","crv":"P-521"},`+forEncryption+","+usable)
	if keys := issuers.TrustedKeys(t.Context(), "good"); len(keys) != 1 {
		t.Fatalf("got %v", keys)
	}
	issuers.TrustedKeys(t.Context(), "big") // an unknown ID fetches the set again
	for _, want := range []string{"big", "P-521", "wrap", "for encryption"} {
		if strings.Count(log.String(), want) != 1 {
			t.Errorf("the log should hold %q once: %s", want, log)
		}
	}
}

func TestLogOfSkippedKeysIsBounded(t *testing.T) {
	issuers, log := trustProvider(t, "", strings.Repeat("{},", 5000)+"{}")
	issuers.TrustedKeys(t.Context(), "any")
	if text := log.String(); len(text) > 8<<10 || !strings.Contains(text, "more keys") {
		t.Errorf("the log has %d bytes: %.500s", len(text), text)
	}
}

func TestIssuerThatDiffersByAFinalSlashIsLogged(t *testing.T) {
	key := string(kit.JWK(kit.Key("k", core.ES256)))
	issuers, log := trustProvider(t, "/", key)
	if keys := issuers.TrustedKeys(t.Context(), "k"); len(keys) != 0 || !strings.Contains(log.String(), "final slash") {
		t.Fatalf("got %v, and the log %s", keys, log)
	}
	issuers, log = trustProvider(t, "", key)
	if keys := issuers.TrustedKeys(t.Context(), "k"); len(keys) != 1 || log.String() != "" {
		t.Fatalf("got %v, and the log %s", keys, log)
	}
}

func TestClientsKeyMustBeSpelledStrictlyAndIsElseLogged(t *testing.T) {
	server, log := testnode.NewKeyServer(t), new(logBuffer)
	sets := kit.Must(trust.NewKeySets(trust.KeySetConfig{
		Origins:  []string{server.URL},
		Networks: []netip.Prefix{loopback},
		Roots:    server.Roots(),
		Logger:   slog.New(slog.NewTextHandler(log, nil)),
	}))
	find := func(jwk string) error {
		server.Serve([]byte(`{"keys":[` + jwk + `]}`))
		_, _, err := sets.FindKey(t.Context(), server.URL, func(core.PublishedKey) bool { return true })
		return err
	}
	valid := string(kit.JWK(kit.Key("k", core.ES256)))
	err := find(strings.Replace(valid, `","y"`, `=","y"`, 1))
	if !errors.Is(err, core.ErrNotFound) || !strings.Contains(log.String(), "x is not base64url") {
		t.Fatalf("got %v, and the log %s", err, log)
	}
	if err := find(valid); err != nil {
		t.Fatal(err)
	}
}
