package issuer_test

import (
	"maps"
	"net/url"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func askRegistered(app client.Config, key *core.Key, changes ...string) url.Values {
	request := testnode.Ask(app,
		"response_type", "code_jwtr",
		"grant_type", string(core.RegisteredJWT),
		"public_key", b64.Encode(kit.JWK(key)),
		"code_challenge", "",
		"code_challenge_method", "")
	return kit.With(request, changes...)
}

func redeemRegistered(returned url.Values, key *core.Key) url.Values {
	signedCode := kit.SignBytes(key, "", []byte(returned.Get("code")))
	return kit.With(bearerGrant(core.RegisteredJWT, returned.Get("assertion")), "request", signedCode)
}

func registeredRequest(n *testnode.Node, key *core.Key, issued *testnode.Response, changes kit.Claims) url.Values {
	claims := kit.Claims{"jti": secret.Text(9), "iat": in(n, 0), "exp": in(n, 30)}.With(changes)
	return kit.With(nil, "access_token", issued.Member("access_token"), "request", kit.SignJWT(key, "JWT", claims))
}

var registering = []core.GrantType{core.RegisteredJWT}

func TestRegisteredGrantRefusesEachFault(t *testing.T) {
	n := site(t, "")
	app, key, thief := n.App(edgeauth.Client{Grants: registering}), kit.Key("", core.ES256), kit.Key("", core.ES256)
	for hint, request := range map[string]url.Values{
		"may not use":        askRegistered(n.App(edgeauth.Client{ID: "other"}), key),
		"public_key must be": askRegistered(app, key, "public_key", ""),
		"grant_type must be": askRegistered(app, key, "grant_type", "authorization_code"),
		"dpop_jkt cannot":    askRegistered(app, key, "dpop_jkt", testnode.Challenge),
		"must be S256":       askRegistered(app, key, "code_challenge", testnode.Challenge),
	} {
		got := n.Browser().Visit("/authorize", request).Returned()
		if !strings.Contains(got.Get("error_description"), hint) {
			t.Errorf("%s: got %v", hint, got)
		}
	}
	privateKey := b64.Encode(kit.Must(jwt.MarshalPrivateKey(key)))
	n.Browser().Visit("/authorize", askRegistered(app, key, "public_key", privateKey)).Want(400, "private")

	returned, thiefs := n.Consent("ada", askRegistered(app, key)), n.Consent("ada", askRegistered(app, thief))
	claims := &testnode.Response{Body: kit.Payload(returned.Get("assertion"))}
	namesKey := kit.Must(jwt.ParseKey([]byte(claims.Member("cjk")))).Equal(key)
	if claims.Member("iss") != n.At.Issuer || claims.Member("sub") != "app" || claims.Member("exp") == "" || !namesKey {
		t.Errorf("got %s", claims.Body)
	}
	valid := redeemRegistered(returned, key)
	for _, c := range []struct {
		code core.Code
		hint string
		form url.Values
	}{
		{core.InvalidRequest, "needs assertion", kit.With(valid, "assertion", "")},
		{core.InvalidRequest, "signed code", kit.With(valid, "request", "", "code", returned.Get("code"))},
		{core.InvalidGrant, "must be a JWS", kit.With(valid, "request", returned.Get("code"))},
		{core.InvalidGrant, "by the assertion's cjk", redeemRegistered(returned, thief)},
		{core.InvalidGrant, "not the one",
			kit.With(redeemRegistered(returned, thief), "assertion", thiefs.Get("assertion"))},
		{core.InvalidGrant, "not the one",
			kit.With(valid, "assertion", n.Consent("ada", askRegistered(app, key)).Get("assertion"))},
		{core.InvalidGrant, "not the one", kit.With(valid, "assertion", altered(returned.Get("assertion")))},
		{core.InvalidGrant, "does not match", kit.With(valid, "code_verifier", testnode.Verifier)},
		{core.InvalidRequest, "no other key", kit.With(valid, "req_cnf", string(kit.JWK(thief)))},
		{core.InvalidGrant, "code_jwtr", kit.With(testnode.Redeem(returned.Get("code")), "code_verifier", "")},
	} {
		n.Post("/token", app, c.form, nil).Refuses(c.code, c.hint)
	}
	n.Post("/token", client.Config{}, valid, nil).Refuses(core.InvalidClient, "wrong credentials")
	n.Send(testnode.Bearer(n.Request("GET", "/whoami", ""), returned.Get("assertion"))).Want(401, "typ")
	issued := n.Post("/token", app, valid, nil).Want(200, `"token_type":"Registered"`)
	wantClaims(t, issued, `"cjk":`+claims.Member("cjk"), `"sub":"ada"`)
	refreshed := n.Post("/token", app, refreshOf(issued), nil).Want(200, `"token_type":"Registered"`)
	wantClaims(t, refreshed, `"cjk":`+claims.Member("cjk"))
	n.Post("/token", app, valid, nil).Refuses(core.InvalidGrant, "used before")
}

func TestRegisteredRequestRefusesEachFault(t *testing.T) {
	n := site(t, "")
	app, key := n.App(edgeauth.Client{Grants: registering, Auth: core.Public}), kit.Key("", core.ES256)
	returned := n.Consent("ada", askRegistered(app, key))
	codeAsClaim := kit.SignJWT(key, "", kit.Claims{"code": returned.Get("code")})
	issued := n.Post("/token", client.Config{}, kit.With(redeemRegistered(returned, key), "request", codeAsClaim), nil)
	get := func(query url.Values) *testnode.Response {
		return n.Send(n.Request("GET", "/whoami?"+query.Encode(), ""))
	}
	signed := func(changes kit.Claims) url.Values {
		claims := kit.Claims{"level": 3, "room": []string{"a", "b"}}
		maps.Copy(claims, changes)
		form := registeredRequest(n, key, issued, claims)
		form["level"], form["room"] = []string{"3"}, []string{"a", "b"}
		return form
	}
	valid := signed(nil)
	for _, c := range []struct {
		hint  string
		query url.Values
	}{
		{"'level' is not signed", kit.With(valid, "level", "4")},
		{"'room' is not signed", kit.With(valid, "room", "a")},
		{"'more' is not signed", kit.With(valid, "more", "1")},
		{"missing from the request", kit.With(valid, "level", "")},
		{"does not verify", registeredRequest(n, kit.Key("", core.ES256), issued, nil)},
		{"jti is missing", signed(kit.Claims{"jti": nil})},
		{"exp is missing", signed(kit.Claims{"exp": nil})},
		{"expired", signed(kit.Claims{"exp": in(n, 0)})},
		{"within 600 s", signed(kit.Claims{"exp": in(n, 601)})},
		{"61 s old", signed(kit.Claims{"iat": in(n, -61)})},
		{"another access_token", signed(kit.Claims{"access_token": "x"})},
		{"htm", signed(kit.Claims{"htm": "POST"})},
		{"htu", signed(kit.Claims{"htu": n.At.Issuer + "/other"})},
		{"belongs to an assertion", kit.With(signed(kit.Claims{"iss": "app", "aud": "x"}), "iss", "app", "aud", "x")},
		{"token", kit.With(valid, "request", "")},
	} {
		get(c.query).Want(401, c.hint)
	}
	n.Send(n.Request("GET", "/whoami?request=x&"+valid.Encode(), "")).Want(400, "once")
	n.Send(testnode.Bearer(n.Request("GET", "/whoami?"+valid.Encode(), ""), "x")).Want(400, "more than one place")
	n.Send(testnode.Bearer(n.Request("GET", "/whoami", ""), issued.Member("access_token"))).Want(401, "does not prove")
	post := func(query, body string) *testnode.Response {
		request := n.Request("POST", "/whoami?"+query, body)
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		return n.Send(request)
	}
	post(valid.Encode(), "more=1").Want(401, "'more' is not signed")
	post(valid.Encode(), "more="+strings.Repeat("1", 64<<10)).Want(413)
	get(valid).Want(200, `"proof":"registered"`)
	get(valid).Want(401, "replay")
	post("", signed(kit.Claims{"htm": "POST", "htu": n.At.Issuer + "/whoami"}).Encode()).Want(200)
}

func TestRegisteredInOtherFormatsAndByURL(t *testing.T) {
	keys, identity := testnode.NewKeyServer(t), kit.Named(nil, "app")
	keys.Serve(kit.JWK(identity.Key))
	n, key := site(t, keys.Settings), identity.Key
	for _, registration := range []edgeauth.Client{
		{ID: "cwt", Format: core.CWT},
		{ID: "reference", Format: core.Reference},
		{ID: "cku", KeySetURL: keys.URL + "/key", Confirmation: core.ByKeySet},
	} {
		registration.Grants = registering
		app := n.App(registration)
		returned := n.Consent("ada", askRegistered(app, key))
		issued := n.Post("/token", app, redeemRegistered(returned, key), nil).Want(200, `"Registered"`)
		query := registeredRequest(n, key, issued, nil).Encode()
		n.Send(n.Request("GET", "/whoami?"+query, "")).Want(200, `"proof":"registered"`)
		if registration.ID == "cku" {
			wantClaims(t, issued, `"cku":"`+keys.URL+`/key"`)
			got := n.Browser().Visit("/authorize", askRegistered(app, kit.Key("", core.ES256))).Returned()
			if !strings.Contains(got.Get("error_description"), "JWK Set") {
				t.Errorf("got %v", got)
			}
		}
	}

	addResource(n, edgeauth.Resource{Audience: "maced", Algorithm: core.HS256})
	app := n.App(edgeauth.Client{Grants: registering, Allow: testnode.Allow("maced=read")})
	n.Post("/token", app, redeemRegistered(n.Consent("ada", askRegistered(app, key)), key), nil).
		Refuses(core.InvalidTarget, "must be signed")
	n.Configure("[tokens]\nalgorithm = 'HS256'")
	n.Restart()
	got := n.Browser().Visit("/authorize", askRegistered(app, key)).Returned()
	if got.Get("error") != "unsupported_response_type" {
		t.Errorf("got %v", got)
	}
}
