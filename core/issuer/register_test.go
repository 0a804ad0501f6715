package issuer_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func enrolment(n *testnode.Node, wanted edgeauth.Enrolment) string {
	if wanted.Allow == nil {
		wanted.Allow = testnode.Allow("edge=read,write")
	}
	return kit.Must(n.Admin().Enrol(n.T.Context(), wanted)).Token
}

func sendMetadata(n *testnode.Node, method, target, token string, metadata kit.Claims) *testnode.Response {
	n.T.Helper()
	request := n.Request(method, target, string(kit.Must(json.Marshal(metadata))))
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		testnode.Bearer(request, token)
	}
	return n.Send(request)
}

func register(n *testnode.Node, token string, metadata kit.Claims) *testnode.Response {
	n.T.Helper()
	return sendMetadata(n, "POST", "/register", token, metadata)
}

func manage(n *testnode.Node, method string, added *testnode.Response, metadata kit.Claims) *testnode.Response {
	n.T.Helper()
	return sendMetadata(n, method, added.Member("registration_client_uri"), added.Member("registration_access_token"),
		kit.Claims{"client_id": added.Member("client_id")}.With(metadata))
}

func credentialsOf(added *testnode.Response) client.Config {
	return client.Config{ClientID: added.Member("client_id"), ClientSecret: added.Member("client_secret")}
}

var device = kit.Claims{"grant_types": []string{"client_credentials"}}

func TestRegistrationRefusesEachFault(t *testing.T) {
	n := site(t, "")
	token, key := enrolment(n, edgeauth.Enrolment{}), kit.Key("", core.ES256)
	valid := kit.Claims{
		"redirect_uris":  []string{testnode.Callback},
		"client_name":    "App",
		"client_name#fr": "Appli",
		"scope":          "read admin",
		"client_id":      "mine",
		"colour":         3,
	}
	if closed := register(n, "", valid).Want(401); closed.Header.Get("WWW-Authenticate") != `Bearer realm="edgeauth"` {
		t.Errorf("got %v", closed.Header)
	}
	register(n, altered(token), valid).Refuses(core.InvalidToken, "unknown")
	n.Send(n.Form("/register", client.Config{}, "")).Refuses(core.InvalidToken, "as Bearer")
	n.Send(testnode.Bearer(n.Form("/register", client.Config{}, ""), token)).
		Refuses(core.InvalidRequest, "application/json")
	register(n, token, valid.With(kit.Claims{"pad": strings.Repeat("x", 16<<10)})).Want(413)
	for _, uri := range []string{
		"http://app.example/cb", "https://app.example/#x", "https://*.example/", "/cb", "javascript:alert(1)",
		"https://a@app.example/", "https:cb", "https://app.example/\r\nx",
	} {
		register(n, token, valid.With(kit.Claims{"redirect_uris": []string{uri}})).
			Refuses(core.InvalidRedirectURI, "redirect URI")
	}
	register(n, token, valid.With(kit.Claims{"redirect_uris": nil})).
		Refuses(core.InvalidRedirectURI, "need a redirect URI")
	register(n, token, valid.With(kit.Claims{"redirect_uris": "x"})).Refuses(core.InvalidRedirectURI, "array")
	keys := kit.Claims{"keys": []json.RawMessage{kit.JWK(key)}}
	privateKeys := kit.Claims{"keys": []json.RawMessage{kit.JWK(key), kit.Must(jwt.MarshalPrivateKey(key))}}
	byCertificate := kit.Claims{"token_endpoint_auth_method": "tls_client_auth", "tls_client_auth_san_dns": "a"}
	for hint, changes := range map[string]kit.Claims{
		"'implicit'":                   {"grant_types": []string{"implicit"}},
		"response_types must be":       {"response_types": []string{"token"}},
		"'magic'":                      {"token_endpoint_auth_method": "magic"},
		"public client":                device.With(kit.Claims{"token_endpoint_auth_method": "none"}),
		"private_key_jwt needs":        {"token_endpoint_auth_method": "private_key_jwt"},
		"signed requests need":         {"token_endpoint_auth_method": "none", "require_signed_request_object": true},
		"has client CAs":               byCertificate,
		"the only subject":             {"tls_client_auth_san_dns": "a", "tls_client_auth_san_ip": "::1"},
		"x5c":                          {"token_endpoint_auth_method": "self_signed_tls_client_auth", "jwks": keys},
		"not by DPoP":                  {"grant_types": registering, "dpop_bound_access_tokens": true},
		"both be present":              {"jwks": keys, "jwks_uri": "https://app.example/keys"},
		"public keys":                  {"jwks": privateKeys},
		"origins":                      {"jwks_uri": "https://app.example/keys"},
		"holds nothing":                {"scope": "admin"},
		"is malformed":                 {"scope": `"`},
		"client_name must be a string": {"client_name": 1},
		"control characters":           {"client_name#de": "App\u202e"},
		"language tag":                 {`client_name#"x`: "App"},
		"client_uri must be":           {"client_uri": "javascript:alert(1)"},
	} {
		register(n, token, valid.With(changes)).Refuses(core.InvalidClientMetadata, hint)
	}

	added := register(n, token, valid).Want(201, `"scope":"read"`, `"client_name#fr":"Appli"`)
	added.Want(201, `"client_secret_expires_at":0`, `"grant_types":["authorization_code"]`, `"psk_hex"`)
	if strings.Contains(added.Body, `"mine"`) || strings.Contains(added.Body, "colour") {
		t.Errorf("got %s", added.Body)
	}
	register(n, token, valid).Refuses(core.InvalidToken, "used up")
	app, b := credentialsOf(added), n.Browser()
	b.Header.Set("Accept-Language", "de;q=0.9, FR-ch;q=0.8")
	b.SignIn(b.Visit("/authorize", testnode.Ask(app)), "ada").Want(200, `lang="fr">Appli<`, "registered itself")
	// No redirect without the user's say (RFC 9700 §4.11.2).
	b.Visit("/authorize", testnode.Ask(app, "scope", "write")).Want(400, "Return to app.example", "error=invalid_scope")
	wantClaims(t, signedIn(n, app, key), `"scope":"read"`)
}

func TestEnrolmentHasItsLimits(t *testing.T) {
	n := site(t, "[limits]\nregistered_clients = 3")
	late, withdrawn := enrolment(n, edgeauth.Enrolment{Lifetime: time.Hour}), enrolment(n, edgeauth.Enrolment{})
	kit.Must(n.Admin().RevokeToken(t.Context(), []byte(withdrawn)))
	n.Clock.Advance(time.Hour)
	register(n, late, device).Refuses(core.InvalidToken, "expired")
	register(n, withdrawn, device).Refuses(core.InvalidToken, "unknown")

	single := enrolment(n, edgeauth.Enrolment{})
	wantOneWinner(t, 201, func() *testnode.Response { return register(n, single, device) })

	token := enrolment(n, edgeauth.Enrolment{Uses: 4, Grants: []core.GrantType{core.ClientCredentials}})
	register(n, token, kit.Claims{"grant_types": exchanging}).Refuses(core.InvalidClientMetadata, "may hold only")
	first, second := register(n, token, device).Want(201), register(n, token, device).Want(201)
	manage(n, "PUT", first, kit.Claims{"grant_types": exchanging}).Refuses(core.InvalidClientMetadata, "may hold only")
	n.Restart()
	register(n, token, device).Refuses(core.AccessDenied, "limit of 3") // which takes no use
	manage(n, "DELETE", first, nil).Want(204)
	kit.Check(n.Admin().RemoveClient(t.Context(), second.Member("client_id")))
	register(n, token, device).Want(201)
	register(n, token, device).Want(201)
	register(n, token, device).Refuses(core.InvalidToken, "used up")
}

func TestClientManagesItsRegistration(t *testing.T) {
	keys, identity := testnode.NewKeyServer(t), kit.Named(nil, "device")
	keys.Publish(map[string]*kit.Identity{"one": identity})
	n := site(t, keys.Settings)
	addResource(n, edgeauth.Resource{Audience: "lamp"})
	token := enrolment(n, edgeauth.Enrolment{Uses: 2, Allow: testnode.Allow("edge=read", "lamp=dim")})
	key := kit.Key("two", core.ES256)
	added := register(n, token, device.With(kit.Claims{"client_name": "Old", "contacts": []string{"a@example.com"}}))
	other := register(n, token, device)
	app, uri := credentialsOf(added), added.Member("registration_client_uri")
	issued := n.Post("/token", app, kit.With(ownCredentials, "audience", "edge"), key)
	n.Register(edgeauth.Client{})
	for _, method := range []string{"GET", "PUT", "DELETE"} {
		for _, wrong := range []string{"", token, app.ClientSecret, other.Member("registration_access_token")} {
			sendMetadata(n, method, uri, wrong, device).Want(401)
		}
		sendMetadata(n, method, "/register/sensor-1", added.Member("registration_access_token"), device).Want(401)
	}
	manage(n, "GET", added, nil).Want(200, `"client_name":"Old"`, `"scope":"read dim"`, "a@example.com")
	manage(n, "PUT", added, device.With(kit.Claims{"client_id": other.Member("client_id")})).
		Refuses(core.InvalidClientMetadata, "client_id")
	manage(n, "PUT", added, device.With(kit.Claims{"client_secret": "mine"})).
		Refuses(core.InvalidClientMetadata, "client_secret")
	updated := manage(n, "PUT", added, device.With(kit.Claims{"client_secret": app.ClientSecret, "scope": "dim write"}))
	updated.Want(200, `"scope":"dim"`)
	if strings.Contains(updated.Body, "Old") {
		t.Errorf("got %s", updated.Body)
	}
	wantClaims(t, n.Post("/token", app, ownCredentials, nil), `"aud":"lamp"`)

	signedBy := func(key *core.Key) *testnode.Response {
		signed := kit.SignJWT(key, "", assertion(n, app.ClientID, app.ClientID, nil))
		return n.Post("/token", client.Config{}, asserting(ownCredentials, signed), nil)
	}
	byKey := device.With(kit.Claims{"token_endpoint_auth_method": "private_key_jwt", "scope": "dim"})
	twoKeys := kit.Claims{"keys": []json.RawMessage{kit.JWK(kit.Key("one", core.ES256)), kit.JWK(key)}}
	manage(n, "PUT", added, byKey.With(kit.Claims{"jwks": twoKeys})).Want(200, `"kid":"two"`)
	n.Post("/token", app, ownCredentials, nil).Want(401)
	signedBy(key).Want(200)
	manage(n, "PUT", added, byKey.With(kit.Claims{"jwks_uri": keys.URL})).Want(200)
	signedBy(key).Want(401)
	signedBy(identity.Key).Want(200)

	n.Restart()
	n.Whoami(issued, key).Want(200)
	manage(n, "DELETE", added, nil).Want(204)
	manage(n, "GET", added, nil).Want(401)
	signedBy(identity.Key).Want(401)
	n.Whoami(issued, key).Want(401, "revoked") // though an update had dropped its audience
}

func TestSoftwareStatements(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Allow: testnode.Allow("edge=read,write,report")})
	login := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Issuer: "login", Only: core.ForAssertions})
	rival := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Issuer: "rival"})
	claims := device.With(kit.Claims{
		"iss":         outsider,
		"software_id": "meter",
		"client_name": "Meter",
		"scope":       "read write admin",
		"exp":         in(n, 60),
	})
	with := func(statement string) kit.Claims {
		return kit.Claims{
			"software_statement": statement,
			"client_name":        "Bank",
			"client_name#fr":     "Banque",
			"grant_types":        exchanging,
		}
	}
	signed := func(changes kit.Claims) kit.Claims { return with(kit.SignJWT(key, "", claims.With(changes))) }
	register(n, "", signed(kit.Claims{"iss": "nobody"})).Refuses(core.UnapprovedStatement, "not trusted")
	register(n, "", with(kit.SignJWT(login, "", claims.With(kit.Claims{"iss": "login"})))).
		Refuses(core.UnapprovedStatement, "not trusted for statements")
	for hint, metadata := range map[string]kit.Claims{
		"three parts":       with("x"),
		"does not verify":   with(kit.SignJWT(login, "", claims)),
		"expired":           signed(kit.Claims{"exp": in(n, 0)}),
		"aud":               signed(kit.Claims{"aud": "https://other.example"}),
		"typ":               with(kit.SignJWT(key, "at+jwt", claims)),
		"needs software_id": with(kit.SignJWT(key, "", assertion(n, outsider, "grace", kit.Claims{"scope": "read"}))),
	} {
		register(n, "", metadata).Refuses(core.InvalidStatement, hint)
	}
	valid := signed(nil)
	register(n, "wrong", valid).Refuses(core.InvalidToken, "unknown")
	register(n, enrolment(n, edgeauth.Enrolment{Allow: testnode.Allow("edge=write,admin")}), valid).
		Want(201, `"scope":"write"`)
	added := register(n, "", valid).Want(201, `"scope":"read write"`, `"grant_types":["client_credentials"]`)
	n.Post("/token", credentialsOf(added), ownCredentials, nil).Want(200)

	n.Clock.Advance(time.Hour)
	updated := manage(n, "PUT", added, valid.With(kit.Claims{"software_statement": nil, "scope": "read report"}))
	updated.Want(200, `"scope":"read"`, `"client_name":"Meter"`)
	if strings.Contains(updated.Body, "Banque") || updated.Member("software_statement") != valid["software_statement"] {
		t.Errorf("got %s", updated.Body)
	}
	manage(n, "PUT", added, signed(nil)).Refuses(core.InvalidStatement, "expired")
	manage(n, "PUT", added, with(kit.SignJWT(rival, "", claims.With(kit.Claims{"iss": "rival", "exp": nil})))).
		Refuses(core.UnapprovedStatement, outsider)
}

func TestStatementsLeaveRoomForEnrolments(t *testing.T) {
	n := site(t, "[limits]\nregistered_clients = 10")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	statement := kit.Claims{"software_statement": kit.SignJWT(key, "", device.With(kit.Claims{"iss": outsider}))}
	if added := kit.Race(12, func() bool { return register(n, "", statement).Status == 201 }); added != 9 {
		t.Errorf("%d were added", added)
	}
	register(n, enrolment(n, edgeauth.Enrolment{}), device).Want(201)
}
