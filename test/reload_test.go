package test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestReloadTakesAllOrNothing(t *testing.T) {
	up := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer up.Close()
	n := testnode.Start(t, "")
	config := n.Register(edgeauth.Client{})
	get := func() *testnode.Response {
		return n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/lamp", ""))
	}
	get().Want(404)

	route := fmt.Sprintf("[[route]]\npath = '/lamp'\nupstream = %q", up.URL)
	n.Configure("[tokens]\nlifetime = '5m'\n[limits]\ntoken_bytes = 10\n" + route)
	waiting := kit.Must(n.Admin().Reload(t.Context())).NeedRestart
	if !slices.Equal(waiting, []string{"limits.token_bytes"}) {
		t.Errorf("got %q", waiting)
	}
	const misspelt = `line 2: unknown key "route.paht"; did you mean "route.path"?`
	for bad, want := range map[string]string{
		"[[route]]\npaht = '/'":                           misspelt,
		"[[route]]\npath = '/'\nproofs = ['dpp']":         "a proof",
		"[tls]\ncert_file = 'absent'\nkey_file = 'too'":   "absent",
		"[[route]]\npath = '/'\nmethods = []":             "would allow all",
		"[[route]]\npath = '/'\nscope = 'a'\nScope = 'b'": "the same key",
		"[tls]\ncert_file = 'ca.pem'":                     "go together",
		"[audit]\nfile = 'no/such/directory'":             "audit.file",
	} {
		n.Configure(bad)
		_, err := n.Admin().Reload(t.Context())
		kit.WantError(t, err, want)
		get().Want(200)
		n.Send(n.Form("/token", config, "grant_type=client_credentials")).Want(200, `"expires_in":300`)
	}
}

func TestOperatorsCertificateIsServedAndReplaced(t *testing.T) {
	n := testnode.Start(t, "")
	settings := func(identity *kit.Identity, key *core.Key) string {
		keyFile := kit.File(t, kit.Must(keyfile.Marshal(key, "sec1", true)))
		return fmt.Sprintf("[tls]\ncert_file = %q\nkey_file = %q", kit.CertificateFile(t, identity.Chain[0]), keyFile)
	}
	for range 2 {
		identity := kit.NewIdentity(nil, x509.Certificate{DNSNames: []string{"localhost"}})
		n.Configure(settings(identity, kit.Key("", core.ES256)))
		_, err := n.Admin().Reload(t.Context())
		kit.WantError(t, err, "does not hold the private key")

		n.Configure(settings(identity, identity.Key))
		kit.Must(n.Admin().Reload(t.Context()))
		n.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
		n.TLS.RootCAs.AddCert(identity.Chain[0])
		n.SendThrough(n.As(nil), n.Request("GET", "/healthz", "")).Want(200)
		wantFinding(t, n.Dir, "certificate", edgeauth.Warning, "expires on")
	}
}

func TestGeneratedCertificateIsRenewed(t *testing.T) {
	n := testnode.Start(t, "")
	for range 3 {
		n.SendThrough(n.As(nil), n.Request("GET", "/healthz", "")).Want(200)
		n.Clock.Advance(2 * 365 * 24 * time.Hour)
	}
}

func wantFinding(t *testing.T, dir, check string, result edgeauth.Severity, detail string, options ...edgeauth.Option) {
	t.Helper()
	withoutCoAP := edgeauth.WithListeners(edgeauth.Listeners{CoAP: edgeauth.Off, CoAPS: edgeauth.Off})
	findings := edgeauth.Diagnose(t.Context(), dir, append(options, withoutCoAP)...)
	if !slices.ContainsFunc(findings, func(f edgeauth.Finding) bool {
		return f.Check == check && f.Result == result && strings.Contains(f.Detail, detail)
	}) {
		t.Errorf("got %+v, want %s %s with %q", findings, check, result, detail)
	}
}

func TestDoctorNamesEachFault(t *testing.T) {
	wantFinding(t, t.TempDir(), "store", edgeauth.Failing, "has not been set up")
	n, other := testnode.Start(t, ""), testnode.Start(t, "")
	for _, check := range []string{"configuration", "permissions", "store", "clock", "ports", "certificate"} {
		wantFinding(t, n.Dir, check, edgeauth.Healthy, "")
	}
	kit.Check(n.Close())
	n.Configure(fmt.Sprintf("[listen]\nhttps = %q", other.At.HTTPS))
	wantFinding(t, n.Dir, "ports", edgeauth.Failing, "the https listener")
	in1970 := edgeauth.WithClock(func() time.Time { return time.Unix(0, 0) })
	wantFinding(t, n.Dir, "clock", edgeauth.Failing, "1970", in1970)
	kit.Check(os.Truncate(filepath.Join(n.Dir, "state.db"), 100))
	wantFinding(t, n.Dir, "store", edgeauth.Failing, "state.db")
	kit.Check(os.Chmod(filepath.Join(n.Dir, "keystore.json"), 0o644))
	wantFinding(t, n.Dir, "permissions", edgeauth.Failing, "chmod")
	n.Configure("isuer = ''")
	wantFinding(t, n.Dir, "configuration", edgeauth.Failing, `did you mean "issuer"`)
}
