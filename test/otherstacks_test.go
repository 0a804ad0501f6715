package test

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var cwtTag = []byte{0xd8, 0x3d}

// claimsOf decrypts a CWT for a resource. It fails if a claim's key is not an integer.
func claimsOf(t *testing.T, token []byte, resource edgeauth.ResourceCredentials) map[int]cbor.RawMessage {
	t.Helper()
	key := kit.Must(jwt.ParseKey(resource.Key))
	var claims map[int]cbor.RawMessage
	if err := cbor.Unmarshal(kit.Must(kit.Must(cosemsg.Parse(token)).Decrypt(key.Secret(), nil)), &claims); err != nil {
		t.Fatal(err)
	}
	return claims
}

// The limits are those in the source of Ariel OS's coapcore.
func TestTokenFitsArielOS(t *testing.T) {
	as := testnode.Start(t, "")
	lamp := kit.Must(as.Admin().AddResource(t.Context(), edgeauth.Resource{
		Audience: "lamp", Profile: core.CoAPOSCORE, Cipher: core.AESCCM256, NoCWTTag: true, IntegerClaims: true,
	}))
	registration := edgeauth.Client{Allow: testnode.Allow("lamp=GET:/led"), MayAct: "panel"}
	token := kit.Must(as.Client(as.Register(registration)).OSCOREToken(t.Context())).Value

	var encrypt0 struct {
		_           struct{} `cbor:",toarray"`
		Protected   []byte
		Unprotected map[int]any
		Ciphertext  []byte
	}
	kit.Check(cbor.Unmarshal(token[1:], &encrypt0))
	hasAlgorithm31 := bytes.HasPrefix(encrypt0.Protected, kit.Hex("a3 01 181f"))
	if token[0] != 0xd0 || !hasAlgorithm31 || len(encrypt0.Protected) >= 32 || len(encrypt0.Ciphertext) > 256 {
		t.Fatalf("got %x", token)
	}
	claims := claimsOf(t, token, lamp)
	const exp, iat, cnf, scope = 4, 6, 8, 9
	hasAIF := bytes.Equal(claims[scope], kit.Hex("48 81 82 64 2f6c6564 01"))
	hasEmptySalt := bytes.HasSuffix(claims[cnf], kit.Hex("05 40"))
	if claims[exp] == nil || claims[iat] == nil || !hasAIF || !hasEmptySalt {
		t.Fatalf("got %x", claims)
	}
}

func TestLongTagCiphersProtectEveryKindOfToken(t *testing.T) {
	for _, cipher := range []core.Algorithm{core.AESCCM128, core.AESCCM256} {
		t.Run(string(cipher), func(t *testing.T) {
			as := testnode.Start(t, fmt.Sprintf("tokens.cipher = %q", cipher))
			useBothTransports(as, as.Client(as.Register(edgeauth.Client{})))
			rs := testnode.Start(t, resourceOnly+trusting(as, edgeauth.Resource{Audience: "lamp", Cipher: cipher}))
			for _, format := range []core.Format{core.CWT, core.JWT} {
				registration := edgeauth.Client{ID: string(format), Format: format}
				c := lampClient(as, rs, registration, func(config *client.Config) {
					config.AuthzInfoURL = "coap://" + rs.At.CoAP + "/authz-info"
				})
				for _, url := range []string{"coap://" + rs.At.CoAP, "coaps://" + rs.At.CoAPS} {
					got, err := c.CoAP(t.Context(), client.CoAPRequest{URL: url + "/whoami"})
					if err != nil || got.Code != codes.Content {
						t.Fatalf("%s at %s: got %+v, %v", format, url, got, err)
					}
				}
			}
		})
	}
}

// withCWTTag adds tag 61 to the base64url of a CWT.
func withCWTTag(token *client.Token) *client.Token {
	tagged := slices.Concat(cwtTag, kit.Must(b64.Decode(token.Value)))
	return &client.Token{Value: []byte(b64.Encode(tagged)), Key: token.Key}
}

func TestTokensWithoutTheTagAreRevokedInBothForms(t *testing.T) {
	t.Parallel()
	as := testnode.Start(t, "")
	lamp := kit.Must(as.Admin().AddResource(t.Context(), edgeauth.Resource{Audience: "lamp", NoCWTTag: true}))
	list := fmt.Sprintf("revocation_list = 'coaps://%s/revoke/trl'", as.At.CoAPS)
	rs := testnode.Start(t, resourceOnly+issuerTable(as, kit.File(t, kit.Must(json.Marshal(lamp))))+list)
	tokens := map[string]*client.Token{}
	for _, id := range []string{"spared", "revoked", "removed", "forgotten", "forgotten-tagged"} {
		token := kit.Must(lampClient(as, rs, edgeauth.Client{ID: id, Format: core.CWT}).HTTPToken(t.Context()))
		present(rs, token).Want(200)
		present(rs, withCWTTag(token)).Want(200)
		tokens[id] = token
	}
	kit.Must(as.Admin().RevokeToken(t.Context(), tokens["revoked"].Value))
	kit.Check(as.Admin().RemoveClient(t.Context(), "removed"))
	as.Restart()
	kit.Must(as.Admin().RevokeToken(t.Context(), tokens["forgotten"].Value))
	kit.Must(as.Admin().RevokeToken(t.Context(), withCWTTag(tokens["forgotten-tagged"]).Value))

	spared := tokens["spared"]
	delete(tokens, "spared")
	listed := revocationListOf(as, lamp.Credentials)
	for id, token := range tokens {
		for _, form := range []*client.Token{token, withCWTTag(token)} {
			waitUntilRevoked(rs, form)
			// Another stack hashes a token as it has come.
			if hash := sha256.Sum256(form.Value); !bytes.Contains(listed, hash[:]) {
				t.Errorf("%s: the list lacks the hash of %s", id, form.Value)
			}
			if kit.Must(as.Admin().Verify(t.Context(), form.Value, "lamp")).Valid {
				t.Errorf("%s: the issuer accepts %s", id, form.Value)
			}
		}
	}
	present(rs, spared).Want(200)
}

func TestIntegerClaimsKeepRevocationWithoutAClock(t *testing.T) {
	as := testnode.Start(t, "")
	resource := edgeauth.Resource{Audience: "lamp", Clockless: true, IntegerClaims: true}
	lamp := kit.Must(as.Admin().AddResource(t.Context(), resource))
	tokens := map[string][]byte{}
	for _, id := range []string{"spared", "removed", "revoked"} {
		c := as.Client(as.Register(edgeauth.Client{ID: id, Allow: testnode.Allow("lamp=dim")}))
		tokens[id] = kit.Must(c.OSCOREToken(t.Context())).Value
		const exi = 40
		if claims := claimsOf(t, tokens[id], lamp); claims[exi] == nil {
			t.Fatalf("got %x", claims)
		}
	}
	as.Restart() // so that only the token says whose it is
	kit.Check(as.Admin().RemoveClient(t.Context(), "removed"))
	kit.Must(as.Admin().RevokeToken(t.Context(), tokens["revoked"]))
	for id, token := range tokens {
		as.Post("/introspect", as.Config(lamp.Credentials), kit.With(nil, "token", b64.Encode(token)), nil).
			Want(200, fmt.Sprintf(`"active":%v`, id == "spared"))
	}
}

func TestIntegerClaimsRuleOutBindingToACertificate(t *testing.T) {
	as := testnode.Start(t, "")
	identity := kit.Named(nil, "app")
	ask := func(resource edgeauth.Resource, format core.Format) *testnode.Response {
		kit.Must(as.Admin().AddResource(t.Context(), resource))
		allow := testnode.Allow(resource.Audience + "=dim")
		app := as.Register(edgeauth.Client{ID: "app-" + resource.Audience, Allow: allow, Format: format})
		return as.SendThrough(as.As(identity), as.Form("/token", app, forItself.Encode()))
	}
	ask(edgeauth.Resource{Audience: "a", IntegerClaims: true}, core.CWT).Refuses(core.InvalidTarget, "integer keys")
	ask(edgeauth.Resource{Audience: "b", IntegerClaims: true}, core.JWT).Want(200)
	ask(edgeauth.Resource{Audience: "c"}, core.CWT).Want(200)
}

func TestOptionsOfCWTsNeedCWTs(t *testing.T) {
	as := testnode.Start(t, "")
	for _, resource := range []edgeauth.Resource{
		{Audience: "a", NoCWTTag: true, Format: core.JWT},
		{Audience: "b", IntegerClaims: true, Format: core.Reference},
	} {
		_, err := as.Admin().AddResource(t.Context(), resource)
		kit.WantError(t, err, "only a CWT")
		resource.Format = core.CWT
		kit.Must(as.Admin().AddResource(t.Context(), resource))
	}
	listed := kit.Must(as.Admin().Resources(t.Context()))
	if !listed[0].NoCWTTag || listed[0].IntegerClaims || listed[1].NoCWTTag || !listed[1].IntegerClaims {
		t.Fatalf("got %+v", listed)
	}
}

// revocationListOf returns the payload of an account's full list.
func revocationListOf(as *testnode.Node, account edgeauth.Credentials) []byte {
	ctx := as.T.Context()
	psk := coapconn.PSK([]byte(account.Handle), kit.Hex(account.PSKHex))
	conn := kit.Must(coapconn.Dialer{}.DTLS(ctx, as.At.CoAPS, psk))
	defer func() { kit.Check(conn.Close()) }()
	path := kit.Must(coapmsg.Locate(&url.URL{Path: "/revoke/trl"}))
	return kit.Must(coapconn.Do(ctx, conn, message.Message{Code: codes.GET, Options: path})).Payload
}
