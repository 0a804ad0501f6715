package coap_test

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// The keys are those of RFC 9200, Table 5.
type grantRequest struct {
	Audience     string          `cbor:"5,keyasint,omitempty"`
	RedirectURI  string          `cbor:"27,keyasint,omitempty"`
	Code         []byte          `cbor:"29,keyasint,omitempty"`
	Grant        cbor.RawMessage `cbor:"33,keyasint"`
	RefreshToken []byte          `cbor:"37,keyasint,omitempty"`
	Verifier     string          `cbor:"code_verifier,omitempty"`
	DeviceCode   string          `cbor:"device_code,omitempty"`
	Assertion    string          `cbor:"assertion,omitempty"`
	Subject      string          `cbor:"subject_token,omitempty"`
	SubjectType  string          `cbor:"subject_token_type,omitempty"`
}

func TestGrantsOverCoAP(t *testing.T) {
	n := start(t, "")
	n.AddUser("ada")
	kit.Must(n.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp"}))
	app := n.App(edgeauth.Client{
		Allow:  testnode.Allow("edge=read", "lamp=dim"),
		Grants: []core.GrantType{core.JWTBearer, core.TokenExchange},
	})
	as := dialAsClient(n, app)
	post := func(request grantRequest) answer {
		return as.post("/token", ace.ContentFormat, kit.Must(cbor.Marshal(request)))
	}
	named := func(grant core.GrantType) []byte { return kit.Must(cbor.Marshal(grant)) }
	use := func(a answer) (ace.TokenResponse, *core.Key) {
		t.Helper()
		response := kit.Must(strictcbor.Map[ace.TokenResponse](a.want(codes.Created).body))
		key := kit.Must(cwt.ParseConfirmation(strictcbor.Value(response.Confirmation))).Key
		dial(n, response.AccessToken, key.Secret()).get("/whoami").want(codes.Content, `"dtls"`)
		return response, key
	}

	code := n.Consent("ada", testnode.Ask(app)).Get("code")
	first, firstKey := use(post(grantRequest{
		Grant:       []byte{1},
		Audience:    "edge",
		Code:        []byte(code),
		RedirectURI: testnode.Callback,
		Verifier:    testnode.Verifier,
	}))
	refresh := grantRequest{Grant: []byte{3}, RefreshToken: first.RefreshToken}
	forOtherAudience := grantRequest{Grant: []byte{3}, RefreshToken: first.RefreshToken, Audience: "lamp"}
	post(forOtherAudience).want(codes.BadRequest, "invalid_target: ")
	second, secondKey := use(post(refresh))
	if bytes.Equal(first.RefreshToken, second.RefreshToken) || firstKey.Equal(secondKey) {
		t.Error("the refresh token or the key was repeated")
	}
	form := kit.With(nil, "grant_type", "refresh_token", "refresh_token", string(second.RefreshToken))
	overHTTP := n.Post("/token", app, form, nil)
	use(post(grantRequest{Grant: []byte{3}, RefreshToken: []byte(overHTTP.Member("refresh_token"))}))
	post(refresh).want(codes.BadRequest, "30: 3,", "used before")

	device := n.Post("/device_authorization", app, kit.With(nil, "audience", "edge"), nil)
	poll := grantRequest{Grant: named(core.DeviceCode), DeviceCode: device.Member("device_code")}
	post(poll).want(codes.BadRequest, "authorization_pending: ")
	n.DecideDevice("ada", device.Member("user_code"), "allow")
	use(post(poll))

	key := kit.Key("", core.ES256)
	kit.Check(n.Admin().AddTrustedIssuer(t.Context(), edgeauth.TrustedIssuer{
		Issuer: "cloud",
		Keys:   []json.RawMessage{kit.JWK(key)},
		Allow:  testnode.Allow("edge=read"),
	}))
	claims := kit.Claims{"iss": "cloud", "sub": "grace", "aud": n.At.Issuer, "exp": n.Clock.Now().Unix() + 60}
	assertion := kit.SignJWT(key, "", claims)
	use(post(grantRequest{
		Grant:       named(core.TokenExchange),
		Subject:     assertion,
		SubjectType: "urn:ietf:params:oauth:token-type:jwt",
	}))
	use(post(grantRequest{Grant: named(core.JWTBearer), Assertion: assertion}))
}
