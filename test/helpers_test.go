package test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

const resourceOnly = "[authorization_server]\nenabled = false\n"

// forItself is the form with which a client asks for a token of its own.
var forItself = kit.With(nil, "grant_type", "client_credentials")

func refreshWith(token string) url.Values {
	return kit.With(nil, "grant_type", "refresh_token", "refresh_token", token)
}

// httpTokenOf gets a new token for a client.
func httpTokenOf(n *testnode.Node, config client.Config) *client.Token {
	return kit.Must(n.Client(config).HTTPToken(n.T.Context()))
}

// tokenIn returns the token of a successful token response, which is bound to key.
func tokenIn(response *testnode.Response, key *core.Key) *client.Token {
	return &client.Token{Value: []byte(response.Want(200).Member("access_token")), Key: key}
}

func mintAt(n *testnode.Node, request edgeauth.MintRequest) []byte {
	return kit.Must(n.Admin().Mint(n.T.Context(), request)).Token
}

// mintLasting mints a token for sensor-1 that is valid for 1,000 hours.
func mintLasting(n *testnode.Node) []byte {
	return mintAt(n, edgeauth.MintRequest{ClientID: "sensor-1", Lifetime: 1000 * time.Hour})
}

// dpopRequest builds a request for /whoami with token and a new DPoP proof.
func dpopRequest(rs *testnode.Node, token *client.Token) *http.Request {
	return rs.DPoP(rs.Request("GET", "/whoami", ""), token.Key, string(token.Value))
}

// present sends a dpopRequest.
func present(rs *testnode.Node, token *client.Token) *testnode.Response {
	rs.T.Helper()
	return rs.Send(dpopRequest(rs, token))
}

// trustOutsider makes n accept the assertions that the issuer "idp" signs with key.
func trustOutsider(n *testnode.Node, key *core.Key) {
	kit.Check(n.Admin().AddTrustedIssuer(n.T.Context(), edgeauth.TrustedIssuer{
		Issuer: "idp",
		Keys:   []json.RawMessage{kit.JWK(key)},
		Allow:  testnode.Allow("edge=read"),
	}))
}

// outsiderAssertion signs an assertion of "idp" for n.
func outsiderAssertion(n *testnode.Node, key *core.Key, expires time.Time) string {
	claims := kit.Claims{"iss": "idp", "sub": "s", "aud": n.At.Issuer, "exp": expires.Unix(), "jti": secret.Text(9)}
	return kit.SignJWT(key, "", claims)
}

// trusting registers resource at as, and returns the table with which that server trusts it.
func trusting(as *testnode.Node, resource edgeauth.Resource) string {
	account := kit.Must(as.Admin().AddResource(as.T.Context(), resource))
	return issuerTable(as, kit.File(as.T, kit.Must(json.Marshal(account))))
}

func issuerTable(as *testnode.Node, credentialsFile string) string {
	const table = "[[resource.issuer]]\nurl = %q\nca_file = %q\ncredentials_file = %q\n"
	return fmt.Sprintf(table, as.At.Issuer, filepath.Join(as.Dir, "ca.pem"), credentialsFile)
}

// lampFollowing registers the lamp at as, and returns the settings of a lamp that follows its revocation list.
func lampFollowing(as *testnode.Node) string {
	list := fmt.Sprintf("revocation_list = 'coaps://%s/revoke/trl'", as.At.CoAPS)
	return resourceOnly + trusting(as, edgeauth.Resource{Audience: "lamp"}) + list
}

// lampClient gets its tokens for the lamp from as, and uses them at rs.
func lampClient(as, rs *testnode.Node, registration edgeauth.Client, changes ...func(*client.Config)) *client.Client {
	registration.Allow = testnode.Allow("lamp=dim")
	config := as.Register(registration)
	config.TLS, config.Now = as.TLS.Clone(), rs.Clock.Now
	config.TLS.RootCAs = as.TLS.RootCAs.Clone()
	config.TLS.RootCAs.AddCert(kit.Must(keyfile.ReadCertificates(filepath.Join(rs.Dir, "ca.pem")))[0])
	for _, change := range changes {
		change(&config)
	}
	return as.Client(config)
}

func whoAmI(rs *testnode.Node, c *client.Client) *testnode.Response {
	rs.T.Helper()
	return present(rs, kit.Must(c.HTTPToken(rs.T.Context())))
}

// useBothTransports fails unless c is admitted over each.
func useBothTransports(n *testnode.Node, c *client.Client) {
	n.T.Helper()
	n.SendThrough(c.HTTP(), n.Request("GET", "/whoami", "")).Want(200)
	response, err := c.CoAP(n.T.Context(), client.CoAPRequest{URL: "coaps://" + n.At.CoAPS + "/whoami"})
	if err != nil || response.Code != codes.Content {
		n.T.Fatalf("got %+v, %v", response, err)
	}
}

func snapshot(dir string) map[string]string {
	files := map[string]string{}
	for _, entry := range kit.Must(os.ReadDir(dir)) {
		if entry.Type().IsRegular() {
			files[entry.Name()] = string(kit.Must(os.ReadFile(filepath.Join(dir, entry.Name()))))
		}
	}
	return files
}

type syncBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.Buffer.Write(p)
}
