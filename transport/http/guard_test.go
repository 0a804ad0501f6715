package http_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func dpopToken(n *testnode.Node, registration edgeauth.Client) (token string, key *core.Key) {
	issued := kit.Must(n.Client(n.Register(registration)).HTTPToken(n.T.Context()))
	return string(issued.Value), issued.Key
}

var greet = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	access, _ := core.AccessFrom(r.Context())
	_, _ = fmt.Fprint(w, "hello ", access.ClientID)
})

func TestGuardRefusesEachFault(t *testing.T) {
	for _, format := range []core.Format{core.JWT, core.CWT} {
		n := testnode.Open(t, "")
		routes := http.NewServeMux()
		routes.Handle("/lamp", n.Require("read")(greet))
		routes.Handle("/lamp/", n.Require("read")(greet))
		routes.Handle("/valve", n.Require("read write")(greet))
		kit.Check(n.Start(edgeauth.Handlers{HTTP: routes}))
		token, key := dpopToken(n, edgeauth.Client{Format: format})
		kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "other"}))
		forOther := edgeauth.Client{ID: "b", Format: format, Allow: testnode.Allow("other=read")}
		misaddressed, itsKey := dpopToken(n, forOther)
		valid := func() *http.Request { return n.DPoP(n.Request("GET", "/lamp", ""), key, token) }
		used := valid()
		n.Send(used).Want(200, "hello sensor-1")

		for _, c := range []struct {
			status     int
			code, hint string
			change     func(*http.Request)
		}{
			{401, "", "no access token", func(r *http.Request) { r.Header.Del("Authorization") }},
			{401, "", "no access token", func(r *http.Request) { r.SetBasicAuth("a", "b") }},
			{401, "invalid_token", "bound to a key", func(r *http.Request) {
				r.Header.Set("Authorization", "Bearer "+token)
			}},
			{401, "invalid_token", "no format", func(r *http.Request) { n.DPoP(r, key, "opaque") }},
			{401, "invalid_token", "another key", func(r *http.Request) { n.DPoP(r, itsKey, token) }},
			{401, "invalid_token", "for audience", func(r *http.Request) { n.DPoP(r, itsKey, misaddressed) }},
			{400, "invalid_request", "several Authorization", func(r *http.Request) {
				r.Header.Add("Authorization", "Bearer a")
			}},
			{401, "invalid_dpop_proof", "header is missing", func(r *http.Request) { r.Header.Del("DPoP") }},
			{401, "invalid_dpop_proof", "malformed", func(r *http.Request) { r.Header.Set("DPoP", token) }},
			{401, "invalid_dpop_proof", "replay", func(r *http.Request) { r.Header = used.Header }},
			{401, "invalid_dpop_proof", "htm is", func(r *http.Request) { r.Method = "DELETE" }},
			{401, "invalid_dpop_proof", "htu is", func(r *http.Request) { r.URL.Path = "/whoami" }},
			{401, "invalid_dpop_proof", "htu is", func(r *http.Request) {
				// A proof made for another server, relayed with that server's Host.
				r.Host = "other.example"
				r.Header = n.DPoP(n.Request("GET", "https://other.example/lamp", ""), key, token).Header
			}},
			{400, "invalid_request", "must not have . or ..", func(r *http.Request) {
				r.URL.Opaque = "/lamp/%2e%2e/lamp"
			}},
			{403, "insufficient_scope", "read write", func(r *http.Request) {
				r.URL.Path = "/valve"
				n.DPoP(r, key, token)
			}},
		} {
			request := valid()
			c.change(request)
			response := n.Send(request).Want(c.status, c.hint)
			challenge := strings.Join(response.Header.Values("WWW-Authenticate"), ", ")
			if !strings.Contains(challenge, "DPoP ") || !strings.Contains(challenge, `algs="ES256`) ||
				strings.Contains(challenge, `error="`+c.code) != (c.code != "") || response.Member("error") != c.code {
				t.Errorf("%s: got %s and %s", c.hint, challenge, response.Body)
			}
		}
		n.Send(n.DPoP(n.Request("GET", "/whoami?a=b", ""), key, token)).
			Want(200, `{"client_id":"sensor-1","scope":"read","format":"`+string(format)+`","proof":"dpop"}`)
		n.Clock.Advance(time.Hour)
		n.Send(valid()).Want(401, "expired")
	}
}

func TestNoncesAreDemandedAndOffered(t *testing.T) {
	n := testnode.Start(t, "[dpop]\nrequire_nonce = true")
	config := n.Register(edgeauth.Client{})
	sensor := n.Client(config)
	token := kit.Must(sensor.HTTPToken(t.Context()))
	for status, request := range map[int]*http.Request{
		400: n.DPoP(n.Form("/token", config, grant), token.Key, ""),
		401: n.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
	} {
		if response := n.Send(request).Want(status, "use_dpop_nonce"); len(response.Header.Values("DPoP-Nonce")) != 1 {
			t.Errorf("%s: got %v", request.URL, response.Header)
		}
	}
	n.Clock.Advance(10 * time.Minute)
	response := n.SendThrough(sensor.HTTP(), n.Request("GET", "/whoami", "")).Want(200)
	if response.Header.Get("DPoP-Nonce") == "" {
		t.Error("success offers no nonce")
	}
}

func TestBehindAProxyWithAPathPrefix(t *testing.T) {
	const public = "https://gw.example/auth"
	n := testnode.Start(t, loopbackIsProxy+"public_urls = ['https://alias.example']", edgeauth.WithIssuer(public))
	sensor, key := n.Register(edgeauth.Client{}), kit.Key("", core.ES256)
	// forward sends a request for a public URL to the node's plain listener, at path.
	forward := func(request *http.Request, path string) *testnode.Response {
		request.URL, request.Host = &url.URL{Scheme: "http", Host: n.At.HTTP, Path: path}, "backend"
		request.Header.Set("X-Forwarded-Proto", "https")
		return n.Send(request)
	}
	forward(n.Request("GET", "/", ""), "/.well-known/oauth-authorization-server/auth").Want(200, public+"/token")
	for _, prefix := range []string{"", "/auth"} {
		issued := forward(n.DPoP(n.Form("/token", sensor, grant), key, ""), prefix+"/token")
		token := issued.Want(200).Member("access_token")
		forward(n.DPoP(n.Request("GET", public+"/whoami", ""), key, token), prefix+"/whoami").Want(200)
		viaAlias := n.Request("GET", "https://alias.example"+prefix+"/whoami", "")
		forward(n.DPoP(viaAlias, key, token), prefix+"/whoami").Want(200)
		withoutPrefix := n.Request("GET", "https://gw.example/whoami", "")
		forward(n.DPoP(withoutPrefix, key, token), prefix+"/whoami").Want(401, "htu is")
	}
}

func TestMiddlewareInAServerOfTheEmbedders(t *testing.T) {
	n := testnode.Start(t, "")
	server := httptest.NewServer(http.StripPrefix("/api", n.Require("read")(greet)))
	defer server.Close()
	web := n.Client(n.Register(edgeauth.Client{})).HTTP()
	n.SendThrough(web, n.Request("GET", server.URL+"/api/a%2Fb", "")).Want(200, "hello")
}

func TestOversizedHeadersAreRefused(t *testing.T) {
	n := testnode.Start(t, "")
	for size, status := range map[int]int{31 << 10: 200, 40 << 10: 431} {
		request := n.Request("GET", "/healthz", "")
		request.Header.Set("Padding", strings.Repeat("a", size))
		request.Close = true
		n.Send(request).Want(status)
	}
}
