package issuer_test

import (
	"maps"
	"net/url"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestRefusedRequestConsumesNoClientAssertion(t *testing.T) {
	n := site(t, "")
	key := kit.Key("", core.ES256)
	app := n.App(edgeauth.Client{Key: kit.JWK(key), Grants: []core.GrantType{core.ClientCredentials}})
	ofOther := n.Post("/token", n.Register(edgeauth.Client{}), ownCredentials, nil).Member("access_token")
	for _, c := range []struct {
		path           string
		valid, changes url.Values
		status         int
	}{
		{"/token", ownCredentials, kit.With(nil, "scope", "admin"), 200},
		{"/par", testnode.Ask(app), kit.With(nil, "scope", "admin"), 201},
		{"/device_authorization", nil, kit.With(nil, "scope", "admin"), 200},
		{"/revoke", kit.With(nil, "token", "unknown"), kit.With(nil, "token", ofOther), 200},
	} {
		valid := asserting(c.valid, kit.SignJWT(key, "", assertion(n, "app", "app", nil)))
		faulty := maps.Clone(valid)
		maps.Copy(faulty, c.changes)
		n.Post(c.path, client.Config{}, faulty, nil).Want(400)
		n.Post(c.path, client.Config{}, valid, nil).Want(c.status)
		n.Post(c.path, client.Config{}, valid, nil).Refuses(core.InvalidClient, "used before")
	}
}

func TestOneJWTServesAsCredentialAndGrantOnce(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	n.Register(edgeauth.Client{ID: "pod", AssertedBy: outsider, Grants: bridging})
	signed := kit.SignJWT(key, "", assertion(n, outsider, "pod", nil))
	form := asserting(bearerGrant(core.JWTBearer, signed), signed)
	wantOneWinner(t, 200, func() *testnode.Response { return n.Post("/token", client.Config{}, form, nil) })
}

func TestReusableJWTWorksUntilItExpires(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.RS256, edgeauth.TrustedIssuer{Reusable: true})
	app := n.Register(edgeauth.Client{Grants: bridging})
	const pod = "system:serviceaccount:plant:meter"
	n.Register(edgeauth.Client{ID: pod, AssertedBy: outsider})
	// Kubernetes can issue tokens that last a year.
	const year = 365 * 24 * time.Hour
	file := kit.SignJWT(key, "", assertion(n, outsider, pod, kit.Claims{"exp": n.Clock.Now().Add(year).Unix()}))
	for range 3 {
		n.Post("/token", client.Config{}, asserting(ownCredentials, file), nil).Want(200)
		n.Post("/token", app, bearerGrant(core.JWTBearer, file), nil).Want(200)
	}

	saml := bearerGrant(core.SAMLBearer, signedSAML(n, key, outsider, "grace"))
	n.Post("/token", app, saml, nil).Want(200)
	n.Post("/token", app, saml, nil).Refuses(core.InvalidGrant, "used before")

	brief := bearerGrant(core.JWTBearer, kit.SignJWT(key, "", assertion(n, outsider, "grace", nil)))
	n.Post("/token", app, brief, nil).Want(200)
	n.Clock.Advance(10 * time.Minute)
	n.Post("/token", app, brief, nil).Refuses(core.InvalidGrant, "expired")
	// A fresh one shows that the issuer's clock has come as far. Setting ours back then revives nothing.
	another := kit.SignJWT(key, "", assertion(n, outsider, "grace", nil))
	n.Post("/token", app, bearerGrant(core.JWTBearer, another), nil).Want(200)
	n.Clock.Advance(-10 * time.Minute)
	n.Post("/token", app, brief, nil).Refuses(core.InvalidGrant, "set back")
}

func TestStrictAudienceOfClientAssertions(t *testing.T) {
	n := site(t, "[authorization_server]\nstrict_client_assertion_audience = true")
	key := kit.Key("", core.ES256)
	n.Register(edgeauth.Client{ID: "app", Key: kit.JWK(key)})
	send := func(audiences ...string) *testnode.Response {
		signed := kit.SignJWT(key, "", assertion(n, "app", "app", kit.Claims{"aud": audiences}))
		return n.Post("/token", client.Config{}, asserting(ownCredentials, signed), nil)
	}
	send(n.At.Issuer+"/token").Refuses(core.InvalidClient, "only audience")
	send(n.At.Issuer, "https://other.example").Refuses(core.InvalidClient, "only audience")
	send(n.At.Issuer).Want(200)
}
