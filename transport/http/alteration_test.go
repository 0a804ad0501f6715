package http_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// startWithDirectory protects /dir/, to which /dir redirects, and returns a client that signs its requests.
func startWithDirectory(t *testing.T, registration edgeauth.Client) (*testnode.Node, client.Config) {
	n, routes := testnode.Open(t, ""), http.NewServeMux()
	routes.Handle("/dir/", n.Require()(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	kit.Check(n.Start(edgeauth.Handlers{HTTP: routes}))
	config := n.Register(registration)
	config.Proof = core.PoP
	return n, config
}

func TestPathCannotGrowBehindAFragment(t *testing.T) {
	n, config := startWithDirectory(t, edgeauth.Client{})
	token := kit.Must(n.Client(config).HTTPToken(t.Context()))
	request := n.Signed(n.Request("POST", "/dir/7", ""), token.Key, string(token.Value))
	request.URL.Opaque = "/dir/7#/delete"
	n.Send(request).Want(400, "fragment")
	request.URL.Opaque = ""
	n.Send(request).Want(200)
}

func TestSignedRequestCannotMoveIntoTheBodyThatItCovers(t *testing.T) {
	n, config := startWithDirectory(t, edgeauth.Client{})
	token, hash := kit.Must(n.Client(config).HTTPToken(t.Context())), sha256.Sum256([]byte("R&D"))
	coverBody := func(p *core.PoPProof) { p.BodyHash = hash[:] }
	valid := n.Signed(n.Request("PUT", "/dir/", "R&D"), token.Key, string(token.Value), coverBody)
	signature := strings.TrimPrefix(valid.Header.Get("Authorization"), "PoP ")
	moved := n.Request("PUT", "/dir/", "R&pop_access_token="+signature+"&D")
	moved.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	n.Send(moved).Want(401, "cannot have b")
	n.Send(valid).Want(200)
}

func TestSignedRequestHoldsALargeTokenAndFollowsARedirect(t *testing.T) {
	var scope core.Scope
	for i := range 230 {
		scope = append(scope, fmt.Sprintf("devices/%04d/read.x", i))
	}
	n, config := startWithDirectory(t, edgeauth.Client{Allow: []core.Allowance{{Audience: "edge", Scope: scope}}})
	config.Carrier = client.InQuery
	n.SendThrough(n.Client(config).HTTP(), n.Request("GET", "/dir", "")).Want(200)
}

func TestClientTakesNoBearerTokenForABoundOne(t *testing.T) {
	n := testnode.Start(t, "[resource]\nallow_bearer = true\n[mtls]\nrequest_certificates = false")
	config := n.Register(edgeauth.Client{})
	config.Proof, config.TLS = core.MTLS, kit.Named(nil, "app").PresentedIn(n.TLS)
	_, err := n.Client(config).HTTPToken(t.Context())
	kit.WantError(t, err, "does not offer certificate-bound tokens")
}
