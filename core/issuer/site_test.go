package issuer_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// site starts a node that has the user ada.
func site(t *testing.T, configuration string) *testnode.Node {
	t.Parallel()
	n := testnode.Start(t, configuration)
	n.AddUser("ada")
	return n
}

// signedIn runs the code grant for ada.
func signedIn(n *testnode.Node, app client.Config, key *core.Key, changes ...string) *testnode.Response {
	n.T.Helper()
	code := n.Consent("ada", testnode.Ask(app)).Get("code")
	return n.Post("/token", app, kit.With(testnode.Redeem(code), changes...), key).Want(200)
}

func refreshOf(issued *testnode.Response, changes ...string) url.Values {
	form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {issued.Member("refresh_token")}}
	return kit.With(form, changes...)
}

func addResource(n *testnode.Node, resource edgeauth.Resource) client.Config {
	return n.Config(kit.Must(n.Admin().AddResource(n.T.Context(), resource)).Credentials)
}

const outsider = "https://login.example"

// trustOutsider returns the key of a new trusted issuer, by default outsider with edge=read.
func trustOutsider(n *testnode.Node, algorithm core.Algorithm, trusted edgeauth.TrustedIssuer) *core.Key {
	key := kit.Key("", algorithm)
	trusted.Issuer, trusted.Keys = cmp.Or(trusted.Issuer, outsider), []json.RawMessage{kit.JWK(key)}
	if trusted.Allow == nil {
		trusted.Allow = testnode.Allow("edge=read")
	}
	kit.Check(n.Admin().AddTrustedIssuer(n.T.Context(), trusted))
	return key
}

// assertion returns valid claims for the node, with changes.
func assertion(n *testnode.Node, issuer, subject string, changes kit.Claims) kit.Claims {
	valid := kit.Claims{"iss": issuer, "sub": subject, "aud": n.At.Issuer, "exp": in(n, 300), "jti": secret.Text(9)}
	return valid.With(changes)
}

func in(n *testnode.Node, seconds int64) int64 { return n.Clock.Now().Unix() + seconds }

// wantClaims looks into the JWT of a token response.
func wantClaims(t *testing.T, issued *testnode.Response, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if payload := kit.Payload(issued.Want(200).Member("access_token")); !strings.Contains(payload, text) {
			t.Fatalf("got %s, want %s in it", payload, text)
		}
	}
}

func wantOneWinner(t *testing.T, status int, attempt func() *testnode.Response) {
	t.Helper()
	var faults atomic.Int32
	winners := kit.Race(50, func() bool {
		got := attempt().Status
		if got >= 500 {
			faults.Add(1)
		}
		return got == status
	})
	if winners != 1 || faults.Load() > 0 {
		t.Errorf("%d of 50 succeeded, and %d met a fault of the server", winners, faults.Load())
	}
}

// altered changes a letter near the end.
func altered(text string) string {
	at := len(text) - 5
	if text[at] == 'A' {
		return text[:at] + "B" + text[at+1:]
	}
	return text[:at] + "A" + text[at+1:]
}

// One path leads from each grant to the token, so each must meet each format and each kind of key.
func TestEveryGrantWithEveryFormatAndBinding(t *testing.T) {
	n := site(t, "")
	outside := trustOutsider(n, core.RS256, edgeauth.TrustedIssuer{})
	key := kit.Key("", core.ES256)
	identity := kit.Named(nil, "app")
	whoami := func() *http.Request { return n.Request("GET", "/whoami", "") }
	bindings := map[string]func(client.Config, url.Values) (issued, admitted *testnode.Response){
		"dpop": func(app client.Config, form url.Values) (issued, _ *testnode.Response) {
			issued = n.Post("/token", app, form, key).Want(200)
			return issued, n.Whoami(issued, key)
		},
		"pop": func(app client.Config, form url.Values) (issued, _ *testnode.Response) {
			issued = n.Post("/token", app, kit.With(form, "token_type", "pop"), nil).Want(200)
			issuedKey := kit.Must(jwt.ParseKey([]byte(issued.Member("cnf", "jwk"))))
			return issued, n.Send(n.Signed(whoami(), issuedKey, issued.Member("access_token")))
		},
		"jpop": func(app client.Config, form url.Values) (issued, _ *testnode.Response) {
			issued = n.Post("/token", app, kit.With(form, "req_cnf", string(kit.JWK(key))), nil).Want(200)
			return issued, n.Send(testnode.Jpop(whoami(), key, issued.Member("access_token"), n.JpopNonce(), 1))
		},
		"mtls": func(app client.Config, form url.Values) (issued, _ *testnode.Response) {
			issued = n.SendThrough(n.As(identity), n.Form("/token", app, form.Encode())).Want(200)
			return issued, n.SendThrough(n.As(identity), testnode.Bearer(whoami(), issued.Member("access_token")))
		},
	}
	grants := map[core.GrantType]func(client.Config) url.Values{
		core.AuthorizationCode: func(app client.Config) url.Values {
			return testnode.Redeem(n.Consent("ada", testnode.Ask(app)).Get("code"))
		},
		core.DeviceCode: func(app client.Config) url.Values {
			codes := n.Post("/device_authorization", app, nil, nil)
			n.DecideDevice("ada", codes.Member("user_code"), "allow")
			return kit.With(nil, "device_code", codes.Member("device_code"))
		},
		core.JWTBearer: func(client.Config) url.Values {
			return kit.With(nil, "assertion", kit.SignJWT(outside, "", assertion(n, outsider, "grace", nil)))
		},
		core.SAMLBearer: func(client.Config) url.Values {
			return kit.With(nil, "assertion", signedSAML(n, outside, outsider, "grace"))
		},
		core.TokenExchange: func(client.Config) url.Values {
			return exchangeOf(kit.SignJWT(outside, "", assertion(n, outsider, "grace", nil)))
		},
	}
	for _, format := range []core.Format{core.JWT, core.CWT, core.Reference} {
		app := n.App(edgeauth.Client{ID: string(format), Format: format, Grants: slices.Collect(maps.Keys(grants))})
		for grant, prepare := range grants {
			for proof, use := range bindings {
				want := fmt.Sprintf(`"format":%q,"proof":%q`, format, proof)
				issued, admitted := use(app, kit.With(prepare(app), "grant_type", string(grant)))
				admitted.Want(200, want)
				hasPerson := grant == core.AuthorizationCode || grant == core.DeviceCode
				if hasPerson != (issued.Member("refresh_token") != "") {
					t.Errorf("%s gave %s", grant, issued.Body)
				} else if hasPerson {
					_, admitted = use(app, refreshOf(issued))
					admitted.Want(200, want)
				}
			}
		}
	}
	metadata := n.Send(n.Request("GET", "/.well-known/oauth-authorization-server", ""))
	otherGrants := []core.GrantType{core.RefreshToken, core.RegisteredJWT, core.ClientCredentials}
	for _, grant := range slices.AppendSeq(otherGrants, maps.Keys(grants)) {
		metadata.Want(200, `"`+string(grant)+`"`)
	}
}
