package interop_test

import (
	"io"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

// A member is the binary as one node behind a site's issuer URL. Its calls do not fail the test, since it may be dead.
type member struct {
	*server
	site   *testnode.Node
	web    *http.Client
	key    *core.Key
	secret string
	kill   func()
}

func newMember(t testing.TB, settings string) *member {
	m := &member{server: &server{t: t, dir: t.TempDir()}, key: kit.Key("", core.ES256)}
	m.configure("issuer = 'https://localhost'\naudit.enabled = false\n" + settings)
	m.admin("trust add idp --allow edge=read --key " + kit.File(t, kit.JWK(m.key)))
	m.secret = m.addClient("app --allow edge=read --grant client_credentials,jwt-bearer").ClientSecret
	m.site = &testnode.Node{
		T:     t,
		At:    edgeauth.Addresses{Issuer: "https://localhost"},
		Clock: kit.NewClock(),
		TLS:   m.trust(),
	}
	m.site.Clock.Run()
	return m.start()
}

func (m *member) peer() *member {
	peer := *m
	peer.server = &server{t: m.t, dir: testnode.CopyForPeer(m.dir, m.t.TempDir())}
	return peer.start()
}

func (m *member) start() *member {
	m.server, m.kill = serveKillable(m.t, m.dir, nil)
	m.web = &http.Client{Transport: m.site.Via(m.HTTPS)}
	return m
}

// send returns 0 for no answer.
func (m *member) send(request *http.Request) int {
	response, err := m.web.Do(request)
	if err != nil {
		return 0
	}
	_, _ = io.Copy(io.Discard, response.Body)
	kit.Check(response.Body.Close())
	return response.StatusCode
}

func (m *member) ask(id, password string, form url.Values) int {
	request := m.site.Request("POST", "/token", kit.With(form, "client_id", id, "client_secret", password).Encode())
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	return m.send(request)
}

// signAssertion signs an assertion of the issuer "idp" that is valid for half an hour.
func (s *server) signAssertion(key *core.Key) string {
	expires := time.Now().Add(30 * time.Minute)
	claims := kit.Claims{"iss": "idp", "sub": "s", "aud": s.Issuer, "exp": expires.Unix(), "jti": secret.Text(9)}
	return kit.SignJWT(key, "", claims)
}

func (m *member) assertion() url.Values {
	return kit.With(nil, "grant_type", string(core.JWTBearer), "assertion", m.signAssertion(m.key))
}

func (m *member) proof(token []byte) *http.Request {
	return m.site.DPoP(m.site.Request("GET", "/whoami", ""), m.key, string(token))
}

func (m *member) mint(admin *edgeauth.Admin) ([]byte, error) {
	minted, err := admin.Mint(m.t.Context(), edgeauth.MintRequest{ClientID: "app", Key: kit.JWK(m.key)})
	return minted.Token, err
}
