package http_test

import (
	"crypto/elliptic"
	"fmt"
	"math/big"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

var formats = []core.Format{core.JWT, core.CWT, core.Reference}

const inactive = `{"active":false}`

func addResource(n *testnode.Node, resource edgeauth.Resource) client.Config {
	return n.Config(kit.Must(n.Admin().AddResource(n.T.Context(), resource)).Credentials)
}

func about(n *testnode.Node, path string, as client.Config, token string) *testnode.Response {
	n.T.Helper()
	return n.Send(n.Form(path, as, "token="+url.QueryEscape(token)))
}

func TestEachResourceIntrospectsOnlyItsOwnTokens(t *testing.T) {
	for _, format := range formats {
		n := testnode.Start(t, "")
		lamp := addResource(n, edgeauth.Resource{Audience: "lamp"})
		valve := addResource(n, edgeauth.Resource{Audience: "valve"})
		app := n.Register(edgeauth.Client{ID: "edge", Format: format, Allow: testnode.Allow("lamp=dim", "edge=read")})
		issued := n.Send(n.Form("/token", app, grant+"&audience=lamp&token_type=pop")).Want(200)
		token, key := issued.Member("access_token"), issued.Member("cnf", "jwk", "k")
		about(n, "/introspect", lamp, token).Want(200, `"active":true`, `"token_type":"pop"`,
			`"iss":"`+n.At.Issuer, `"aud":"lamp"`, `"client_id":"edge"`, `"scope":"dim"`, `"k":"`+key)

		withRSA := n.DPoP(n.Form("/token", app, grant+"&audience=lamp"), kit.Key("", core.PS256), "")
		signed := n.Send(withRSA).Want(200).Member("access_token")
		about(n, "/introspect", lamp, signed).Want(200, `"active":true`, `kt":"`)
		own := n.Send(n.Form("/token", app, grant+"&audience=edge")).Want(200).Member("access_token")
		for _, c := range []struct {
			asker client.Config
			token string
		}{
			{valve, token}, {valve, signed},
			{app, token}, {app, own},
			{lamp, own}, {lamp, "nonsense"}, {lamp, token[:len(token)-4]},
		} {
			if body := about(n, "/introspect", c.asker, c.token).Want(200).Body; strings.TrimSpace(body) != inactive {
				t.Errorf("%s learns %s", c.asker.ClientID, body)
			}
		}
		about(n, "/introspect", lamp, "").Want(400, "token is missing")
		wrongSecret := client.Config{ClientID: "lamp", ClientSecret: valve.ClientSecret}
		about(n, "/introspect", wrongSecret, token).Want(401, "invalid_client")

		about(n, "/revoke", app, signed).Want(200)
		about(n, "/introspect", lamp, signed).Want(200, inactive)
		n.Clock.Advance(time.Hour)
		about(n, "/introspect", lamp, token).Want(200, inactive)
	}
}

func TestIntrospectionSpellsOutRegisteredKeys(t *testing.T) {
	n, key := testnode.Start(t, ""), kit.Key("mine", core.ES256)
	lamp := addResource(n, edgeauth.Resource{Audience: "lamp"})
	for _, method := range []core.ConfirmationMethod{core.ByKeyID, core.ByClientID} {
		app := n.Register(edgeauth.Client{
			ID:           string(method),
			Confirmation: method,
			Key:          []byte(jwkOf(key)),
			Allow:        testnode.Allow("lamp=dim"),
		})
		token := n.Send(n.Form("/token", app, grant)).Want(200).Member("access_token")
		about(n, "/introspect", lamp, token).Want(200, `"cnf":{"jwk":`+jwkOf(key))
	}
}

func TestRevocationHoldsAtOnceAndAfterARestart(t *testing.T) {
	ways := map[string]func(n *testnode.Node, owner client.Config, token string){
		"by the client": func(n *testnode.Node, owner client.Config, token string) {
			about(n, "/revoke", owner, token).Want(200)
		},
		"by the operator": func(n *testnode.Node, _ client.Config, token string) {
			kit.Must(n.Admin().RevokeToken(n.T.Context(), []byte(token)))
		},
		"by removal": func(n *testnode.Node, owner client.Config, _ string) {
			kit.Check(n.Admin().RemoveClient(n.T.Context(), owner.ClientID))
		},
	}
	n, key := testnode.Start(t, ""), kit.Key("", core.ES256)
	ask := func(as client.Config) string {
		return n.Send(n.DPoP(n.Form("/token", as, grant), key, "")).Want(200).Member("access_token")
	}
	use := func(token string) *testnode.Response {
		return n.Send(n.DPoP(n.Request("GET", "/whoami", ""), key, token))
	}
	var revoked, valid []string
	for name, revoke := range ways {
		for _, format := range formats {
			registration := edgeauth.Client{ID: strings.ReplaceAll(name, " ", "-") + string(format), Format: format}
			owner := n.Register(registration)
			token := ask(owner)
			use(token).Want(200) // so it is cached
			revoke(n, owner, token)
			use(token).Want(401, "revoked")
			if name == "by removal" { // a namesake within the same second inherits nothing
				owner = n.Register(registration)
			}
			revoked, valid = append(revoked, token), append(valid, ask(owner))
		}
	}
	n.Restart()
	for i := range revoked {
		use(revoked[i]).Want(401, "revoked")
		use(valid[i]).Want(200)
	}
}

func TestNoOtherEncodingEscapesRevocation(t *testing.T) {
	n, key := testnode.Start(t, ""), kit.Key("", core.ES256)
	app := n.Register(edgeauth.Client{Format: core.CWT})
	token := kit.Must(b64.Decode(n.Send(n.DPoP(n.Form("/token", app, grant), key, "")).Member("access_token")))
	twin := append([]byte(nil), token...)
	s := twin[len(twin)-32:]
	new(big.Int).Sub(elliptic.P256().Params().N, new(big.Int).SetBytes(s)).FillBytes(s)
	for status, hint := range [][2]string{{"200", "sensor-1"}, {"401", "revoked"}} {
		for _, form := range [][]byte{token, twin, token[2:], token[3:]} {
			response := n.Send(n.DPoP(n.Request("GET", "/whoami", ""), key, b64.Encode(form)))
			if fmt.Sprint(response.Status) != hint[0] || !strings.Contains(response.Body, hint[1]) {
				t.Errorf("round %d: got %d %s", status, response.Status, response.Body)
			}
		}
		about(n, "/revoke", app, b64.Encode(token)).Want(200)
	}
}

func TestOnlyItsOwnerRevokesAToken(t *testing.T) {
	n := testnode.Start(t, "")
	owner, other := n.Register(edgeauth.Client{}), n.Register(edgeauth.Client{ID: "other"})
	c := n.Client(owner)
	token := kit.Must(c.HTTPToken(t.Context()))
	about(n, "/revoke", other, string(token.Value)).Want(400, "unauthorized_client")
	about(n, "/revoke", client.Config{ClientID: owner.ClientID, ClientSecret: "guess"}, string(token.Value)).Want(401)
	about(n, "/revoke", owner, "nonsense").Want(200)
	n.Send(n.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value))).Want(200)
}

func TestPairwiseResourcesCannotMatchTheirTokens(t *testing.T) {
	n := testnode.Start(t, "")
	app := func() client.Config { return n.Register(edgeauth.Client{Allow: testnode.Allow("a=read", "b=read")}) }
	servers := map[string]client.Config{}
	for _, name := range []string{"a", "b"} {
		servers[name] = addResource(n, edgeauth.Resource{Audience: name, Pairwise: true})
	}
	config := app()
	seen := func(audience string) (token string, claims *testnode.Response) {
		token = n.Send(n.Form("/token", config, grant+"&audience="+audience)).Want(200).Member("access_token")
		return token, about(n, "/introspect", servers[audience], token).Want(200, `"active":true`)
	}
	token, atA := seen("a")
	_, again := seen("a")
	_, atB := seen("b")
	isStable := atA.Member("sub") == again.Member("sub")
	isLinkable := atA.Member("sub") == atB.Member("sub") || atA.Member("jti")[:4] == atB.Member("jti")[:4]
	if !isStable || isLinkable || strings.Contains(atA.Body+payloadOf(token), "sensor-1") {
		t.Errorf("a sees %s, and b sees %s", atA.Body, atB.Body)
	}
	about(n, "/revoke", config, token).Want(200)
	about(n, "/introspect", servers["a"], token).Want(200, inactive)
}
