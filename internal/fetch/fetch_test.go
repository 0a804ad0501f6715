package fetch

import (
	"context"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A rig resolves every name to answers, and connects every dial to its own
// loopback server, so no address below is ever sent a packet.
type rig struct {
	*Fetcher
	mu     sync.Mutex
	dialed []string
}

func newRig(t *testing.T, config Config, answers ...string) *rig {
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/keys", http.StatusFound)
		case "/slow":
			<-r.Context().Done()
		default:
			_, _ = w.Write([]byte(r.URL.Path))
		}
	}))
	t.Cleanup(server.Close)
	r := new(rig)
	config.Origins = append(config.Origins, "https://Example.com:443/") // the name in httptest's certificate
	config.Roots = x509.NewCertPool()
	config.Roots.AddCert(server.Certificate())
	config.Resolve = func(context.Context, string) (addresses []netip.Addr, _ error) {
		for _, answer := range answers {
			addresses = append(addresses, netip.MustParseAddr(answer))
		}
		return addresses, nil
	}
	config.Dial = func(_ context.Context, address netip.AddrPort) (net.Conn, error) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.dialed = append(r.dialed, address.String())
		return net.Dial("tcp", server.Listener.Addr().String())
	}
	r.Fetcher = kit.Must(New(config))
	return r
}

const public = "203.0.113.7"

func TestAddressesThatAreNotPublicAreNeverDialled(t *testing.T) {
	closed := strings.Fields(`127.0.0.1 ::1 ::ffff:127.0.0.1 0.0.0.0 0.1.2.3 :: 10.1.2.3 172.16.0.1 192.168.1.1
		100.64.0.1 169.254.1.1 fe80::1%eth0 fd00::1 fec0::1 64:ff9b::a01:203 2002:a01:203:: 224.0.0.1 255.255.255.255`)
	r := newRig(t, Config{Origins: []string{"https://10.1.2.3"}}, closed...)
	for _, url := range []string{"https://example.com/keys", "https://10.1.2.3/keys"} {
		_, err := r.Get(t.Context(), url)
		kit.WantError(t, err, "10.1.2.3 is not public")
	}
	if len(r.dialed) > 0 {
		t.Errorf("it dialled %v", r.dialed)
	}
}

func TestOnlyTheCheckedAddressIsDialled(t *testing.T) {
	withNetwork := Config{Networks: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}}
	for want, r := range map[string]*rig{
		public + ":443":     newRig(t, Config{}, "10.1.2.3", public),
		"[2001:db8::1]:443": newRig(t, Config{}, "fd00::1", "2001:db8::1"),
		"10.1.2.3:443":      newRig(t, withNetwork, "10.2.0.1", "::ffff:10.1.2.3"),
	} {
		t.Run(want, func(t *testing.T) {
			body, err := r.Get(t.Context(), "https://example.com/keys")
			if string(body) != "/keys" || !slices.Equal(r.dialed, []string{want}) {
				t.Errorf("got %q, %v, by way of %v", body, err, r.dialed)
			}
		})
	}
}

func TestOnlyRegisteredOriginsAreAsked(t *testing.T) {
	r := newRig(t, Config{}, public)
	for url, want := range map[string]string{
		"http://example.com/keys":               "must be an https URL",
		"file:///keys":                          "must be an https URL",
		"https://example.com@other.example/":    "without a user",
		"https://example.com:8443/keys":         "not among the origins",
		"https://example.com.other.example/key": "not among the origins",
	} {
		_, err := r.Get(t.Context(), url)
		kit.WantError(t, err, want)
	}
	if len(r.dialed) > 0 {
		t.Errorf("it dialled %v", r.dialed)
	}
	_, err := New(Config{Origins: []string{"https://example.com/keys"}})
	kit.WantError(t, err, "with no path")
}

func TestAnswersAreBounded(t *testing.T) {
	r := newRig(t, Config{MaxBytes: 5, Origins: []string{"https://other.example"}}, public)
	kit.Must(r.Get(t.Context(), "https://example.com/keys"))
	for url, want := range map[string]string{
		"https://example.com/keys2":  "larger than 5 bytes",
		"https://example.com/moved":  "status 302",
		"https://other.example/keys": "certificate is valid for",
	} {
		_, err := r.Get(t.Context(), url)
		kit.WantError(t, err, want)
	}
	_, err := newRig(t, Config{Timeout: 50 * time.Millisecond}, public).Get(t.Context(), "https://example.com/slow")
	if timeout, ok := errors.AsType[net.Error](err); !ok || !timeout.Timeout() {
		t.Errorf("a slow server gave %v", err)
	}
}
