package issuer_test

import (
	"crypto"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func requestClaims(n *testnode.Node, app client.Config, changes kit.Claims) kit.Claims {
	claims := kit.Claims{
		"iss":      app.ClientID,
		"aud":      []string{n.At.Issuer},
		"exp":      in(n, 60),
		"max_age":  5,
		"tags":     []int{1, 2},
		"dpop_jkt": json.RawMessage("null"),
		"audience": []string{"edge"},
	}
	for name, values := range testnode.Ask(app, "scope", "read") {
		claims[name] = values[0]
	}
	return claims.With(changes)
}

func TestRequestObjectRefusesEachFault(t *testing.T) {
	n := site(t, "")
	key := kit.Key("one", core.ES256)
	app := n.App(edgeauth.Client{Key: kit.JWK(key), RequireSigned: true})
	const typ = "oauth-authz-req+jwt"
	signed := func(changes kit.Claims) string { return kit.SignJWT(key, typ, requestClaims(n, app, changes)) }
	valid := signed(nil)
	for _, c := range [][2]string{
		{"not signed by a key", altered(valid)},
		{"not signed by a key", kit.SignJWT(kit.Key("one", core.ES256), typ, requestClaims(n, app, nil))},
		{"not signed by a key",
			kit.SignJWT(kit.Must(core.NewPrivateKey("two", "", key.Signer())), typ, requestClaims(n, app, nil))},
		{"'none'", b64.Encode([]byte(`{"alg":"none"}`)) + "." + strings.Split(valid, ".")[1] + "."},
		{"typ", kit.SignJWT(key, "dpop+jwt", requestClaims(n, app, nil))},
		{"client_id", signed(kit.Claims{"client_id": "other"})},
		{"client_id", signed(kit.Claims{"client_id": nil})},
		{"iss", signed(kit.Claims{"iss": "other"})},
		{"sub", signed(kit.Claims{"sub": "app"})},
		{"aud", signed(kit.Claims{"aud": "https://other.example"})},
		{"expired", signed(kit.Claims{"exp": in(n, 0)})},
		{"not valid for another", signed(kit.Claims{"nbf": in(n, 31)})},
		{"must not hold", signed(kit.Claims{"request_uri": "https://app.example"})},
	} {
		n.Post("/par", app, kit.With(nil, "request", c[1]), nil).Refuses(core.InvalidRequestObject, c[0])
		n.Browser().Visit("/authorize", testnode.Ask(app, "request", c[1])).Want(400, "invalid_request_object")
	}
	n.Post("/par", app, testnode.Ask(app), nil).Refuses(core.InvalidRequest, "signed request object")
	n.Post("/par", app, testnode.Ask(app, "request", signed(kit.Claims{"code_challenge": nil})), nil).
		Refuses(core.InvalidRequest, "code_challenge is missing")
	n.Post("/par", app, kit.With(nil, "request", valid), nil).Want(201)

	b := n.Browser()
	page := b.Visit("/authorize", testnode.Ask(app, "request", valid, "scope", "write", "state", "outer"))
	n.Clock.Advance(2 * time.Minute) // the object may expire while the user types
	got := b.Submit(b.SignIn(page, "ada"), "decision", "allow").Returned()
	if got.Get("state") != "a b&c" {
		t.Errorf("got %v", got)
	}
	wantClaims(t, n.Post("/token", app, testnode.Redeem(got.Get("code")), nil), `"scope":"read"`)
}

func TestRequestObjectEncryptedAndByReference(t *testing.T) {
	files := testnode.NewKeyServer(t)
	n := site(t, files.Settings)
	app, b := n.App(edgeauth.Client{}), n.Browser()
	macKey := kit.Must(core.NewSecretKey("", core.HS256, []byte(app.ClientSecret)))
	signed := kit.SignJWT(macKey, "", requestClaims(n, app, nil))
	var set jose.JSONWebKeySet
	kit.Check(json.Unmarshal([]byte(n.Send(n.Request("GET", "/jwks", "")).Body), &set))
	ours := set.Keys[slices.IndexFunc(set.Keys, func(key jose.JSONWebKey) bool { return key.Use == "enc" })]
	encrypt := func(text string, to crypto.PublicKey) string {
		recipient := jose.Recipient{Algorithm: jose.KeyAlgorithm(ours.Algorithm), Key: to}
		encrypter := kit.Must(jose.NewEncrypter(jose.A128GCM, recipient, nil))
		return kit.Must(kit.Must(encrypter.Encrypt([]byte(text))).CompactSerialize())
	}
	visit := func(name, value string) *testnode.Response {
		return b.Visit("/authorize", kit.With(nil, "client_id", "app", name, value))
	}
	visit("request", encrypt(signed, kit.Key("", core.ES256).Public())).Want(400, "does not decrypt")
	visit("request", encrypt(kit.Payload(signed), ours.Key)).Want(400, "invalid_request_object")
	visit("request", encrypt(signed, ours.Key)).Want(200, "Sign in")

	files.Serve([]byte(encrypt(signed, ours.Key) + "\n"))
	unlisted := testnode.NewKeyServer(t)
	visit("request_uri", unlisted.URL).Want(400, "invalid_request_uri")
	visit("request_uri", files.URL+"/request.jwt").Want(200, "Sign in")
	files.Serve([]byte(altered(signed)))
	visit("request_uri", files.URL+"/request.jwt").Want(400, "invalid_request_object")
	if unlisted.Fetches.Load() > 0 {
		t.Error("an origin that is not listed was asked")
	}
}

// The example asks for an ID token, so a verified signature shows in a refusal that goes to the object's redirect_uri.
func TestRequestObjectOfRFC9101(t *testing.T) {
	text := kit.Spec(t, "rfc9101.txt")
	object := regexp.MustCompile(`eyJhbGciOiJSUzI1NiIsImtpZCI6ImsyYmRjIn0\.[\w-]+\.[\w-]{342}`).FindString(text)
	jwk := regexp.MustCompile(`\{"kty":"RSA","kid":"k2bdc".*?\}`).FindString(text)
	files := testnode.NewKeyServer(t)
	files.Serve([]byte(object))
	n := site(t, "issuer = 'https://server.example.com'\n"+files.Settings)
	n.At.Issuer = "https://" + n.At.HTTPS
	n.App(edgeauth.Client{ID: "s6BhdRkqt3", Key: []byte(jwk), RedirectURIs: []string{"https://client.example.org/cb"}})
	objectURL := files.URL + "/request.jwt/GkurKxf5T0Y"
	for name, value := range map[string]string{"request": object, "request_uri": objectURL} {
		got := n.Browser().Visit("/authorize", kit.With(nil, "client_id", "s6BhdRkqt3", name, value)).Returned()
		if got.Get("state") != "af0ifjsldkj" || got.Get("error") != "unsupported_response_type" {
			t.Errorf("got %v", got)
		}
	}
	n.Browser().Visit("/authorize", kit.With(nil, "client_id", "s6BhdRkqt3", "request", altered(object))).
		Want(400, "not signed by a key")
}
