package http_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestTrustedProxysAddressMayUseMutualTLSForItselfAlone(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	n := testnode.Start(t, trusting(t, authority)+"[http]\ntrusted_proxies = ['127.0.0.1']")
	n.Register(edgeauth.Client{ID: "app", TLSSubject: "dn:CN=app,O=Example"})
	owner := kit.Named(authority, "app")
	web := n.As(owner)
	token := n.SendThrough(web, byCertificate(n, "app")).Want(200).Member("access_token")

	for name, value := range map[string]string{
		"X-Forwarded-Proto": "https",
		"X-Forwarded-For":   "192.0.2.1",
		"X-Forwarded-Host":  "",
		"X-Real-Ip":         "192.0.2.1",
		"Forwarded":         "for=192.0.2.1",
		"Via":               "1.1 proxy",
		"Client-Cert":       "",
	} {
		t.Run(name, func(t *testing.T) {
			n := *n
			n.T = t
			ask := byCertificate(&n, "app")
			ask.Header.Set(name, value)
			n.SendThrough(web, ask).Want(401, "invalid_client", "mtls.terminators")
			use := testnode.Bearer(n.Request("GET", "/whoami", ""), token)
			use.Header.Set(name, value)
			n.SendThrough(web, use).Want(401, "listed terminator")
		})
	}
	t.Run("HTTP/1.0", func(t *testing.T) {
		conn := kit.Must(tls.Dial("tcp", n.At.HTTPS, owner.PresentedIn(n.TLS)))
		defer func() { _ = conn.Close() }()
		kit.Must(fmt.Fprintf(conn, "GET /whoami HTTP/1.0\r\nAuthorization: Bearer %s\r\n\r\n", token))
		if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), "listed terminator") {
			t.Fatalf("got %s", answer)
		}
	})
	n.SendThrough(web, testnode.Bearer(n.Request("GET", "/whoami", ""), token)).Want(200, `"proof":"mtls"`)
}

func TestSubjectAsOpenSSLPrintsItAuthenticates(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	n := testnode.Start(t, trusting(t, authority))
	n.Register(edgeauth.Client{ID: "panel", TLSSubject: "dn:O = Example, CN = panel"})
	n.SendThrough(n.As(kit.Named(authority, "other")), byCertificate(n, "panel")).Want(401)
	n.SendThrough(n.As(kit.Named(authority, "panel")), byCertificate(n, "panel")).Want(200)
}
