package issuer_test

import (
	"encoding/json"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func statementOf(key *core.Key, changes kit.Claims) kit.Claims {
	claims := kit.Claims{"iss": outsider, "software_id": "meter"}.With(changes)
	return kit.Claims{"software_statement": kit.SignJWT(key, "", claims), "redirect_uris": []string{testnode.Callback}}
}

func TestStatementWithoutGrantTypesCoversOnlyTheDefault(t *testing.T) {
	n := site(t, "")
	valid := statementOf(trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{}), nil)
	register(n, "", valid.With(device)).Refuses(core.InvalidClientMetadata, "does not cover the grant")
	added := register(n, "", valid).Want(201, `"grant_types":["authorization_code"]`)
	manage(n, "PUT", added, valid.With(device)).Refuses(core.InvalidClientMetadata, "does not cover the grant")
	manage(n, "PUT", added, valid).Want(200)

	// The holder of an initial access token could have left the statement out.
	enrolled := register(n, enrolment(n, edgeauth.Enrolment{}), valid.With(device)).Want(201)
	manage(n, "PUT", enrolled, valid.With(device)).Want(200)
}

func TestOperatorListsTheGrantsOfStatements(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Grants: []core.GrantType{core.ClientCredentials}})
	more := kit.Claims{"grant_types": exchanging}
	register(n, "", statementOf(key, nil).With(more)).Refuses(core.InvalidClientMetadata, "token-exchange")
	register(n, "", statementOf(key, more)).Refuses(core.InvalidClientMetadata, "token-exchange")
	register(n, "", statementOf(key, nil)).Want(201)
	added := register(n, "", statementOf(key, nil).With(device)).Want(201)
	n.Post("/token", credentialsOf(added), ownCredentials, nil).Want(200)
}

func TestKeysOfAStatementBindAuthentication(t *testing.T) {
	n := site(t, "")
	issuerKey := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	own := kit.Key("", core.ES256)
	thief := kit.Key("", core.ES256)
	keysOf := func(key *core.Key) kit.Claims {
		return kit.Claims{"jwks": kit.Claims{"keys": []json.RawMessage{kit.JWK(key)}}}
	}
	valid := statementOf(issuerKey, device.With(keysOf(own)))
	added := register(n, "", valid.With(keysOf(thief))).Want(201, `"token_endpoint_auth_method":"private_key_jwt"`)
	if added.Member("client_secret") != "" || added.Member("psk_hex") != "" {
		t.Fatalf("got %s", added.Body)
	}
	for _, method := range []core.AuthMethod{core.SecretBasic, core.SecretJWT, core.Public, core.TLSClientAuth} {
		changed := valid.With(kit.Claims{"token_endpoint_auth_method": method})
		register(n, "", changed).Refuses(core.InvalidClientMetadata, "must authenticate with them")
		manage(n, "PUT", added, changed).Refuses(core.InvalidClientMetadata, "must authenticate with them")
	}
	withSubject := statementOf(issuerKey, kit.Claims{"tls_client_auth_san_dns": "meter.example"})
	register(n, "", withSubject.With(kit.Claims{"token_endpoint_auth_method": core.SecretBasic})).
		Refuses(core.InvalidClientMetadata, "must authenticate with them")

	id := added.Member("client_id")
	signedBy := func(key *core.Key) *testnode.Response {
		signed := kit.SignJWT(key, "", assertion(n, id, id, nil))
		return n.Post("/token", client.Config{}, asserting(ownCredentials, signed), nil)
	}
	signedBy(thief).Want(401)
	signedBy(own).Want(200)

	// The issuer of the statement can choose a secret.
	chosen := keysOf(own).With(kit.Claims{"token_endpoint_auth_method": core.SecretBasic})
	register(n, "", statementOf(issuerKey, chosen)).Want(201, `"client_secret"`)
}

func TestNoJWTIsBothAStatementAndAnAssertion(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	app := n.Register(edgeauth.Client{Grants: []core.GrantType{core.JWTBearer}})
	asStatement := func(token string) *testnode.Response {
		return register(n, "", kit.Claims{"software_statement": token, "redirect_uris": []string{testnode.Callback}})
	}
	claims := assertion(n, outsider, "grace", kit.Claims{"client_name": "Portal"})

	ofSoftware := kit.SignJWT(key, "", claims.With(kit.Claims{"software_id": "portal"}))
	n.Post("/token", app, bearerGrant(core.JWTBearer, ofSoftware), nil).Refuses(core.InvalidGrant, "software statement")
	n.Register(edgeauth.Client{ID: "grace", AssertedBy: outsider})
	n.Post("/token", client.Config{}, asserting(ownCredentials, ofSoftware), nil).
		Refuses(core.InvalidClient, "software statement")
	asStatement(ofSoftware).Want(201)

	ofUser := kit.SignJWT(key, "", claims)
	asStatement(ofUser).Refuses(core.InvalidStatement, "needs software_id")
	n.Post("/token", app, bearerGrant(core.JWTBearer, ofUser), nil).Want(200)

	asStatement(kit.SignJWT(key, "software-statement+jwt", claims)).Want(201)
	asStatement(kit.SignJWT(key, "", claims.With(kit.Claims{"sub": nil}))).Want(201)
}

func TestSubjectPatternsApplyToStatements(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{Subjects: []string{"acme-*"}})
	register(n, "", statementOf(key, kit.Claims{"software_id": "rival-meter"})).
		Refuses(core.UnapprovedStatement, "no pattern")
	unnamed := statementOf(key, kit.Claims{"software_id": nil, "client_name": "Meter"})
	register(n, "", unnamed.With(kit.Claims{"software_id": "acme-meter"})).
		Refuses(core.UnapprovedStatement, "no pattern")
	register(n, "", statementOf(key, kit.Claims{"software_id": "acme-meter"})).Want(201)
}

func TestInitialAccessTokenLosesARemovedResource(t *testing.T) {
	n := site(t, "")
	addResource(n, edgeauth.Resource{Audience: "lamp"})
	onlyLamp := enrolment(n, edgeauth.Enrolment{Allow: testnode.Allow("lamp=dim")})
	both := enrolment(n, edgeauth.Enrolment{Allow: testnode.Allow("lamp=dim", "edge=read"), Uses: 2})

	kit.Check(n.Admin().RemoveResource(t.Context(), "lamp"))
	register(n, both, device).Want(201, `"scope":"read"`)
	addResource(n, edgeauth.Resource{Audience: "lamp"})
	register(n, onlyLamp, device).Refuses(core.InvalidToken, "unknown")
	register(n, both, device).Want(201, `"scope":"read"`)
	register(n, enrolment(n, edgeauth.Enrolment{Allow: testnode.Allow("lamp=dim")}), device).Want(201, `"scope":"dim"`)
}

func TestGrantsDoNotCarryOverToAnotherStatement(t *testing.T) {
	n := site(t, "")
	key := trustOutsider(n, core.ES256, edgeauth.TrustedIssuer{})
	keys := kit.Claims{"jwks": kit.Claims{"keys": []json.RawMessage{kit.JWK(kit.Key("", core.ES256))}}}
	added := register(n, "", statementOf(key, device.With(keys))).Want(201)
	withoutKeys := statementOf(key, kit.Claims{"software_id": "phone"})
	manage(n, "PUT", added, withoutKeys.With(device)).Refuses(core.InvalidClientMetadata, "does not cover the grant")
	manage(n, "PUT", added, withoutKeys).Want(200)
}
