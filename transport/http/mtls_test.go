package http_test

import (
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func trusting(t *testing.T, authority *kit.Identity) string {
	return fmt.Sprintf("[mtls]\nclient_ca_files = [%q]\n", kit.CertificateFile(t, authority.Chain[0]))
}

// byCertificate is a token request with no secret.
func byCertificate(n *testnode.Node, id string) *http.Request {
	request := n.Request("POST", "/token", grant+"&client_id="+url.QueryEscape(id))
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return request
}

func TestClientAuthenticatesByTheNameInItsCertificate(t *testing.T) {
	authority, impostor := kit.NewCA(nil, "root"), kit.NewCA(nil, "root")
	n := testnode.Start(t, trusting(t, authority))
	valid := x509.Certificate{
		Subject:        kit.Named(nil, "app").Chain[0].Subject,
		DNSNames:       []string{"app.example"},
		EmailAddresses: []string{"app@example.org"},
		IPAddresses:    []net.IP{net.ParseIP("::1")},
		URIs:           []*url.URL{kit.Must(url.Parse("spiffe://example/app"))},
	}
	expired, forServers := valid, valid
	expired.NotBefore, expired.NotAfter = time.Unix(1e9, 0), n.Clock.Now().Add(-time.Second)
	forServers.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	owner := n.As(kit.NewIdentity(kit.NewCA(authority, "intermediate"), valid))
	for _, subject := range []string{
		"dn:cn=APP, o=example", "dns:App.Example", "email:app@example.org", "ip:0:0::1", "uri:spiffe://example/app",
	} {
		id := subject[:3]
		config := n.Register(edgeauth.Client{ID: id, TLSSubject: subject})
		if config.ClientSecret != "" || len(config.PSK) > 0 {
			t.Errorf("%s got secrets too", subject)
		}
		for _, wrong := range []*kit.Identity{
			nil, kit.Named(authority, "other"), kit.NewIdentity(impostor, valid), kit.NewIdentity(nil, valid),
			kit.NewIdentity(authority, expired), kit.NewIdentity(authority, forServers),
		} {
			n.SendThrough(n.As(wrong), byCertificate(n, id)).Want(401, "invalid_client")
		}
		token := n.SendThrough(owner, byCertificate(n, id)).Want(200, `"token_type":"Bearer"`).Member("access_token")
		n.SendThrough(owner, testnode.Bearer(n.Request("GET", "/whoami", ""), token)).Want(200, `"proof":"mtls"`)
	}
	n.Register(edgeauth.Client{ID: "with-secret"})
	n.SendThrough(owner, byCertificate(n, "with-secret")).Want(401, "invalid_client")
}

func TestClientAuthenticatesByASelfSignedCertificate(t *testing.T) {
	owner, keys := kit.Named(nil, "app"), testnode.NewKeyServer(t)
	keys.Publish(map[string]*kit.Identity{"1": owner})
	n := testnode.Start(t, keys.Settings)
	n.Register(edgeauth.Client{ID: "published", Auth: core.SelfSignedTLSClientAuth, KeySetURL: keys.URL})
	config := n.Register(edgeauth.Client{ID: "given", Certificate: owner.Chain[0].Raw})
	for _, id := range []string{"given", "published"} {
		n.SendThrough(n.As(kit.Named(nil, "app")), byCertificate(n, id)).Want(401, "invalid_client")
		n.SendThrough(n.As(owner), byCertificate(n, id)).Want(200)
	}
	// Another key that the request offers goes before the certificate.
	config.TLS = owner.PresentedIn(n.TLS)
	for _, config.Proof = range []core.ProofKind{core.MTLS, core.DPoP, core.PoP} {
		answer := n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/whoami", ""))
		answer.Want(200, fmt.Sprintf(`"proof":%q`, config.Proof))
	}
}

func TestNameCountsOnlyInAValidChain(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	n := testnode.Start(t, trusting(t, authority))
	config := n.Register(edgeauth.Client{Confirmation: core.ByName})
	lookalike := n.As(kit.Named(kit.NewCA(nil, "root"), "app"))
	n.Send(n.Form("/token", config, grant)).Want(400, "show one")
	n.SendThrough(lookalike, n.Form("/token", config, grant)).Want(400, "not valid")
	nameless := n.As(kit.NewIdentity(authority, x509.Certificate{}))
	n.SendThrough(nameless, n.Form("/token", config, grant)).Want(400, "no subject")

	owner := n.As(kit.Named(authority, "app"))
	token := n.SendThrough(owner, n.Form("/token", config, grant)).Want(200).Member("access_token")
	whoAmI := func() *http.Request { return n.Request("GET", "/whoami", "") }
	renewed := kit.Named(authority, "app")
	n.SendThrough(lookalike, testnode.Bearer(whoAmI(), token)).Want(401, "not valid")
	n.SendThrough(n.As(renewed), n.DPoP(whoAmI(), renewed.Key, token)).Want(401, "send it as Bearer")
	n.SendThrough(n.As(renewed), testnode.Bearer(whoAmI(), token)).Want(200)

	viaJpop := whoAmI()
	viaJpop.Header.Set("Authorization", fmt.Sprintf("Jpop at=%q", token))
	n.SendThrough(n.As(renewed), viaJpop).Want(200, `"proof":"mtls"`)

	n.Configure("")
	n.Restart()
	n.SendThrough(n.As(renewed), testnode.Bearer(whoAmI(), token)).Want(401, "no CA")
}

func TestCertificateIsNoProofForAKeyBoundToken(t *testing.T) {
	n, owner := testnode.Start(t, ""), kit.Named(nil, "app")
	config := n.Register(edgeauth.Client{})
	config.Key = owner.Key
	token := string(kit.Must(n.Client(config).HTTPToken(t.Context())).Value)
	n.SendThrough(n.As(owner), testnode.Bearer(n.Request("GET", "/whoami", ""), token)).Want(401, "bound to a key")
}

func forwarded(request *http.Request, identity *kit.Identity) *http.Request {
	for i, certificate := range identity.Chain {
		name := []string{"Client-Cert", "Client-Cert-Chain"}[min(i, 1)]
		request.Header.Add(name, ":"+base64.StdEncoding.EncodeToString(certificate.Raw)+":")
	}
	return request
}

func TestBehindATerminator(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	owner := kit.Named(kit.NewCA(authority, "intermediate"), "app")
	n := testnode.Open(t, trusting(t, authority)+"terminators = ['127.0.0.1']")
	kit.Check(n.Start(edgeauth.Handlers{HTTP: n.Enforce(core.Policy{BindChannel: true})(echo)}))
	n.Register(edgeauth.Client{ID: "app", TLSSubject: "dn:CN=app,O=Example"})
	ask := forwarded(byCertificate(n, "app"), owner)
	ask.URL = kit.Must(url.Parse("http://" + n.At.HTTP + "/token"))
	token := n.Send(ask).Want(200).Member("access_token")
	get := func(path string) *http.Request { return testnode.Bearer(n.Request("GET", path, ""), token) }

	response := n.Send(forwarded(get("/whoami"), owner)).Want(200, `"proof":"mtls"`)
	if response.Header.Get("Cache-Control") != "no-store" {
		t.Errorf("got %v", response.Header)
	}
	n.Send(forwarded(get("/whoami"), kit.Named(authority, "app"))).Want(401, "another certificate")
	n.Send(forwarded(forwarded(get("/whoami"), owner), owner)).Want(400, "several Client-Cert")
	n.Send(forwarded(get("/bound"), owner)).Want(401, "straight to this server")
	garbled := get("/whoami")
	garbled.Header.Set("Client-Cert", ":AAAA:")
	n.Send(garbled).Want(400, "base64 of DER")
	// What the proxy itself shows is not its client's.
	n.SendThrough(n.As(owner), get("/whoami")).Want(401, "listed terminator")

	for _, unlisted := range []string{"", loopbackIsProxy, "[mtls]\nterminators = ['127.0.0.2']"} {
		n.Configure(unlisted)
		n.Restart()
		n.Send(forwarded(get("/whoami"), owner)).Want(401, "listed terminator")
	}
	n.SendThrough(n.As(owner), get("/whoami")).Want(200)
	n.Configure("[mtls]\nrequest_certificates = false")
	n.Restart()
	n.SendThrough(n.As(owner), get("/whoami")).Want(401, "shows none")
}
