package client_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func wantCoAP(n *testnode.Node, c *client.Client, path string) []byte {
	n.T.Helper()
	response, err := c.CoAP(n.T.Context(), client.CoAPRequest{URL: "coaps://" + n.At.CoAPS + path})
	if err != nil || response.Code != codes.Content {
		n.T.Fatalf("got %+v, %v", response, err)
	}
	return response.Body
}

func TestTokensAreSharedAndRenewedBeforeTheyExpire(t *testing.T) {
	n := testnode.Start(t, "")
	c := n.Client(n.Register(edgeauth.Client{}))
	current := func() [2]*client.Token {
		return [2]*client.Token{kit.Must(c.HTTPToken(t.Context())), kit.Must(c.CoAPToken(t.Context()))}
	}
	seen := make([][2]*client.Token, 10)
	var group sync.WaitGroup
	for i := range seen {
		group.Go(func() { seen[i] = current() })
	}
	group.Wait()
	wantCoAP(n, c, "/whoami")
	n.Clock.Advance(58 * time.Minute)
	for _, tokens := range seen {
		if tokens != current() {
			t.Fatal("the tokens were fetched more than once")
		}
	}
	n.Clock.Advance(time.Minute)
	if renewed := current(); renewed[0] == seen[0][0] || renewed[1] == seen[0][1] {
		t.Error("a token was not renewed")
	}
	n.Clock.Advance(time.Minute)
	n.SendThrough(c.HTTP(), n.Request("GET", "/whoami", "")).Want(200)
	wantCoAP(n, c, "/whoami")
}

func TestRefusedTokenIsReplacedAndTheBodySentAgain(t *testing.T) {
	n := testnode.Open(t, "[tokens]\nlifetime = '20s'")
	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	kit.Check(n.Start(edgeauth.Handlers{HTTP: n.Require()(echo)}))
	config, slow := n.Register(edgeauth.Client{}), kit.NewClock()
	config.Now = slow.Now // so only the server sees the tokens expire
	c := n.Client(config)
	n.SendThrough(c.HTTP(), n.Request("PUT", "/echo", "one")).Want(200, "one")
	wantCoAP(n, c, "/whoami")

	n.Clock.Advance(20 * time.Second)
	n.SendThrough(c.HTTP(), n.Request("PUT", "/echo", "two")).Want(200, "two")
	wantCoAP(n, c, "/whoami")

	n.Clock.Advance(20 * time.Second)
	once := n.Request("PUT", "/echo", "three")
	once.GetBody = nil
	n.SendThrough(c.HTTP(), once).Want(401, "expired")
	if once.Header.Get("Authorization") != "" {
		t.Error("the caller's request was changed")
	}
}

func TestEveryWayToACoAPSession(t *testing.T) {
	n := testnode.Open(t, "")
	echoTarget := mux.HandlerFunc(func(w mux.ResponseWriter, r *mux.Message) {
		target := fmt.Sprintf("%s %q", kit.Must(r.Path()), kit.Must(r.Queries()))
		_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(target))
	})
	kit.Check(n.Start(edgeauth.Handlers{CoAP: n.RequireCoAP()(echoTarget)}))
	for _, format := range []core.Format{core.JWT, core.CWT} {
		registered := n.Register(edgeauth.Client{ID: string(format), Format: format})
		for _, psk := range [][]byte{registered.PSK, nil} {
			for _, upload := range []string{"", "coap://" + n.At.CoAP + "/authz-info"} {
				config := registered
				config.PSK, config.AuthzInfoURL = psk, upload
				if got := wantCoAP(n, n.Client(config), "/a/b%20c?x=1&y%26"); string(got) != `/a/b c ["x=1" "y&"]` {
					t.Errorf("got %s", got)
				}
			}
		}
	}
}

func TestIssuersRefusalKeepsItsCode(t *testing.T) {
	n := testnode.Start(t, "")
	config := n.Register(edgeauth.Client{})
	config.Scope = core.Scope{"write"}
	_, err := n.Client(config).HTTP().Get(n.At.Issuer + "/whoami") //nolint:bodyclose // there is no response
	kit.WantRefusal(t, err, core.InvalidScope, "'write' is not allowed")
	_, err = n.Client(config).CoAPToken(t.Context())
	kit.WantRefusal(t, err, core.InvalidScope, "'write' is not allowed")
}

func TestTokenStaysWithItsOrigin(t *testing.T) {
	n := testnode.Open(t, "")
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/hop" {
			http.Redirect(w, r, "/end", http.StatusFound)
		}
		_, _ = fmt.Fprintf(w, "[%s%s]", r.Header.Get("Authorization"), r.Header.Get("DPoP"))
	}))
	defer other.Close()
	routes := http.NewServeMux()
	routes.Handle("/near", http.RedirectHandler("/whoami", http.StatusFound))
	routes.Handle("/far", http.RedirectHandler(other.URL+"/hop", http.StatusFound))
	kit.Check(n.Start(edgeauth.Handlers{HTTP: routes}))
	c := n.Client(n.Register(edgeauth.Client{}))
	n.SendThrough(c.HTTP(), n.Request("GET", "/near", "")).Want(200, "sensor-1")
	n.SendThrough(c.HTTP(), n.Request("GET", "/far", "")).Want(200, "[]")

	_, err := c.RoundTrip(n.Request("GET", "http://gw.invalid/", "")) //nolint:bodyclose // there is no response
	kit.WantError(t, err, "needs https")
}

func TestMisbehavingIssuers(t *testing.T) {
	const metadata = `{"issuer":"URL","token_endpoint":"URL/token"}`
	const token = `{"access_token":"a","token_type":"DPoP","expires_in":60}`
	for want, change := range map[string][2]string{
		"":                     {"", ""},
		"calls itself":         {`"issuer":"URL`, `"issuer":"URL/other`},
		"not an https URL":     {`URL/token`, `http://127.0.0.1:1/token`},
		"not DPoP":             {`DPoP`, `Bearer`},
		"no usable expires_in": {`60`, `0`},
		"the expected JSON":    {`60}`, `60`},
	} {
		server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body := map[string]string{"GET": metadata, "POST": token}[r.Method]
			changed := strings.Replace(body, change[0], change[1], 1)
			_, _ = w.Write(bytes.ReplaceAll([]byte(changed), []byte("URL"), []byte("https://"+r.Host)))
		}))
		c := kit.Must(client.New(client.Config{
			ClientID:     "a",
			ClientSecret: "b",
			Issuer:       server.URL,
			TLS:          server.Client().Transport.(*http.Transport).TLSClientConfig,
		}))
		if _, err := c.HTTPToken(t.Context()); want != "" {
			kit.WantError(t, err, want)
		} else if err != nil {
			t.Error(err)
		}
		kit.Check(c.Close())
		server.Close()
	}
}

func TestBadConfigurations(t *testing.T) {
	for want, config := range map[string]client.Config{
		"needs its ID":         {ClientID: "a", Issuer: "https://as"},
		"starts with https://": {ClientID: "a", ClientSecret: "b", Issuer: "http://as"},
		"starts with coaps://": {ClientID: "a", PSK: []byte("b"), CoAPTokenURL: "https://as/token"},
		"a private key":        {ClientID: "a", ClientSecret: "b", Issuer: "https://as", Key: kit.Key("", core.HS256)},
	} {
		_, err := client.New(config)
		kit.WantError(t, err, want)
	}
}
