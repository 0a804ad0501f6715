package http_test

import (
	"crypto/tls"
	"net/http"
	"net/http/httptrace"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestChannelBindingWithEachKindOfProof(t *testing.T) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		s := newSigner(t, map[string]core.Policy{"/bound": {BindChannel: true}})
		config := s.config
		config.TLS = kit.Named(nil, "app").PresentedIn(s.TLS)
		config.TLS.MaxVersion = version
		for _, config.Proof = range []core.ProofKind{core.DPoP, core.PoP, core.Jpop} {
			config.BindChannel = false
			s.SendThrough(s.Client(config).HTTP(), s.Request("PUT", "/bound", "on")).Want(401, "tls_exporter")
			config.BindChannel = true
			s.SendThrough(s.Client(config).HTTP(), s.Request("PUT", "/bound", "on")).Want(200, "<on>")
		}
		config.Proof, config.BindChannel = core.MTLS, false
		s.SendThrough(s.Client(config).HTTP(), s.Request("GET", "/bound", "")).Want(200)
	}
}

func TestProofRelayedToAnotherConnectionIsRefused(t *testing.T) {
	s := newSigner(t, map[string]core.Policy{"/bound": {BindChannel: true}})
	var exporter []byte
	first := s.Request("GET", "/healthz", "")
	trace := &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) {
		state := got.Conn.(*tls.Conn).ConnectionState()
		exporter = kit.Must(state.ExportKeyingMaterial("EXPORTER-Channel-Binding", nil, 32))
	}}
	s.Send(first.WithContext(httptrace.WithClientTrace(t.Context(), trace)))
	for _, path := range []string{"/bound", "/"} {
		bindToFirst := func(proof *core.PoPProof) { proof.Channel = exporter }
		request := s.Signed(s.Request("GET", path, ""), s.key, s.token, bindToFirst)
		s.SendThrough(s.As(nil), request).Want(401, "another TLS connection")
		s.Send(request).Want(200)
	}
}

func TestBearerTokensOnlyWhereAllowed(t *testing.T) {
	n := testnode.Open(t, "[resource]\nallow_bearer = true")
	routes := http.NewServeMux()
	routes.Handle("/bound", n.Enforce(core.Policy{BindChannel: true})(echo))
	kit.Check(n.Start(edgeauth.Handlers{HTTP: routes}))
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	config := n.Register(edgeauth.Client{Allow: testnode.Allow("edge=read", "lamp=dim")})
	n.Send(n.Form("/token", config, grant+"&audience=lamp&token_type=bearer")).Want(400, "invalid_token_type")
	n.Send(n.Form("/token", config, grant+"&audience=lamp")).Want(200, `"token_type":"pop"`)

	issued := n.Send(n.Form("/token", config, grant+"&audience=edge"))
	token := issued.Want(200, `"token_type":"Bearer"`).Member("access_token")
	whoAmI := func() *http.Request { return n.Request("GET", "/whoami", "") }
	n.Send(testnode.Bearer(whoAmI(), token)).Want(200, `"proof":"bearer"`)
	n.SendThrough(n.As(kit.Named(nil, "bystander")), testnode.Bearer(whoAmI(), token)).Want(200, `"proof":"bearer"`)
	n.Send(n.DPoP(whoAmI(), kit.Key("", core.ES256), token)).Want(401, "no proof can be for it")
	n.Send(testnode.Bearer(n.Request("GET", "/bound", ""), token)).Want(401, "does not take bearer")

	config.Audience = "edge"
	bound := kit.Must(n.Client(config).HTTPToken(t.Context()))
	n.Send(testnode.Bearer(whoAmI(), string(bound.Value))).Want(401, "bound to a key")

	n.Configure("")
	n.Restart()
	n.Send(testnode.Bearer(whoAmI(), token)).Want(401, "no cnf")
}
