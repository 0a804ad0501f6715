package http_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// In these tests every request comes from a listed address, with a certificate and without forwarding headers.
const loopbackIsProxy = "[http]\ntrusted_proxies = ['127.0.0.1']\n"

// within returns a copy of n that reports to a subtest.
func within(t *testing.T, n *testnode.Node) *testnode.Node {
	copied := *n
	copied.T = t
	return &copied
}

func postForm(n *testnode.Node, path string, form url.Values) *http.Request {
	request := n.Request("POST", path, form.Encode())
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return request
}

func TestProxyCertificateBindsNoTokenOfAClientWithASecret(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	n := testnode.Start(t, trusting(t, authority)+loopbackIsProxy)
	proxy := n.As(kit.Named(authority, "proxy"))
	usual := n.Register(edgeauth.Client{ID: "usual"})
	byThumbprint := n.Register(edgeauth.Client{ID: "thumbprint", Confirmation: core.ByCertificate})
	byName := n.Register(edgeauth.Client{ID: "name", Confirmation: core.ByName})
	requests := func() []*http.Request {
		return []*http.Request{
			n.Form("/token", usual, grant+"&token_type=bearer"),
			n.Form("/token", byThumbprint, grant),
			n.Form("/token", byName, grant),
		}
	}

	token := n.SendThrough(proxy, n.Form("/token", usual, grant)).Want(200, `"token_type":"pop"`).Member("access_token")
	n.SendThrough(proxy, testnode.Bearer(n.Request("GET", "/whoami", ""), token)).Want(401, "bound to a key")
	for i, code := range []string{"invalid_token_type", "invalid_request", "invalid_request"} {
		n.SendThrough(proxy, requests()[i]).Want(400, code, "http.trusted_proxies", "authenticate with it")
	}
	// A refusal with another cause keeps its own hint.
	n.SendThrough(proxy, n.Form("/token", usual, grant+"&token_type=dpop")).Want(400, "gets a pop token")

	n.Configure(trusting(t, authority))
	n.Restart()
	for _, request := range requests() {
		n.SendThrough(proxy, request).Want(200, `"token_type":"Bearer"`)
	}
}

func TestProxyCertificateBindsNoTokenOfAPublicClient(t *testing.T) {
	n := testnode.Start(t, loopbackIsProxy)
	n.AddUser("ada")
	app := n.App(edgeauth.Client{Auth: core.Public})
	proxy := n.As(kit.Named(nil, "proxy"))
	redeem := func() *testnode.Response {
		form := testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
		return n.SendThrough(proxy, postForm(n, "/token", kit.With(form, "client_id", app.ClientID)))
	}
	refresh := func(through *http.Client, issued *testnode.Response) *testnode.Response {
		form := kit.With(nil, "grant_type", "refresh_token", "refresh_token", issued.Member("refresh_token"))
		return n.SendThrough(through, postForm(n, "/token", kit.With(form, "client_id", app.ClientID)))
	}

	// Neither the first refresh token nor its successor needs the certificate.
	refresh(n.Web, redeem().Want(200, `"token_type":"pop"`)).Want(200)
	refresh(n.Web, refresh(proxy, redeem()).Want(200, `"token_type":"pop"`)).Want(200)

	n.Configure("")
	n.Restart()
	bound := redeem().Want(200, `"token_type":"Bearer"`)

	// The certificate still proves what is bound to it.
	n.Configure(loopbackIsProxy)
	n.Restart()
	n.SendThrough(proxy, testnode.Bearer(n.Request("GET", "/whoami", ""), bound.Member("access_token"))).Want(200)
	refresh(n.Web, bound).Want(400, "needs the TLS certificate")
	refresh(proxy, bound).Want(200, `"token_type":"pop"`)
}

func TestProxyAddressGetsNoChannelBinding(t *testing.T) {
	owner := kit.Named(nil, "app")
	n := testnode.Open(t, loopbackIsProxy)
	kit.Check(n.Start(edgeauth.Handlers{HTTP: n.Enforce(core.Policy{BindChannel: true})(echo)}))
	registered := n.Register(edgeauth.Client{Certificate: owner.Chain[0].Raw})
	registered.TLS = owner.PresentedIn(n.TLS)
	for _, kind := range []core.ProofKind{core.MTLS, core.DPoP, core.PoP, core.Jpop} {
		t.Run(string(kind), func(t *testing.T) {
			n, config := within(t, n), registered
			config.Proof = kind
			n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/whoami", "")).Want(200, string(kind))
			config.BindChannel = kind != core.MTLS
			n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/bound", "")).Want(401, "listed proxy")
		})
	}
}

func TestProxyCertificateBindsNoTokenOfASelfRegisteredClient(t *testing.T) {
	authority := kit.NewCA(nil, "root")
	n := testnode.Start(t, trusting(t, authority)+loopbackIsProxy)
	enrolment := kit.Must(n.Admin().Enrol(t.Context(), edgeauth.Enrolment{Allow: testnode.Allow("edge=read")}))
	const metadata = `{"grant_types": ["client_credentials"], "token_endpoint_auth_method": "tls_client_auth",
		"tls_client_auth_subject_dn": "CN=proxy,O=Example"}`
	registration := n.Request("POST", "/register", metadata)
	registration.Header.Set("Content-Type", "application/json")
	id := n.Send(testnode.Bearer(registration, enrolment.Token)).Want(201).Member("client_id")

	issued := n.SendThrough(n.As(kit.Named(authority, "proxy")), byCertificate(n, id)).Want(200, `"token_type":"pop"`)
	if payload := kit.Payload(issued.Member("access_token")); strings.Contains(payload, "x5t#S256") {
		t.Errorf("got %s", payload)
	}
}
