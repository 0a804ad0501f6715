package jwt

import (
	"bytes"
	"crypto"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// handMade signs any header and payload, as another issuer or client might write them.
func handMade(key *core.Key, header, payload string) string {
	input := b64.Encode([]byte(header)) + "." + b64.Encode([]byte(payload))
	return input + "." + b64.Encode(kit.Must(key.Sign([]byte(input))))
}

// An edit changes one thing in a valid header or payload.
type edit struct{ from, to, hint string }

func (e edit) apply(t *testing.T, key *core.Key, header, payload string) string {
	t.Helper()
	header, payload, found := strings.Cut(strings.Replace(header+"\n"+payload, e.from, e.to, 1), "\n")
	if !found {
		t.Fatalf("%+v broke the test's separator", e)
	}
	return handMade(key, header, payload)
}

const (
	validHeader = `{"alg":"ES256","typ":"at+jwt","kid":"k"}`
	validJKT    = `{"jkt":"0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I"}`
	validClaims = `{"iss":"as","sub":"s","aud":"edge","exp":2000000000,"iat":1,"jti":"j","client_id":"c","scope":"read","cnf":` + validJKT + `}`
)

func TestAccessTokenEdits(t *testing.T) {
	key, shared, foreign := kit.Key("k", core.ES256), kit.Key("e", core.AESCCM), kit.Key("f", core.A128GCM)
	ring := kit.Ring("as", key, shared)
	ring.Trust("another", foreign)
	public, symmetric := kit.Must(MarshalKey(key)), kit.Must(MarshalKey(kit.Key("", core.HS256)))
	jwe := func(jwk []byte, under *core.Key) string {
		return `"jwe":"` + kit.Must(encryptJWE(jwk, "jwk+json", under)) + `"`
	}
	for _, e := range []edit{
		{"", "", ""},
		{`at+jwt`, `application/AT+JWT`, ""},
		{`,"kid":"k"`, ``, ""},
		{`"edge"`, `["a","edge"]`, ""},
		{`2000000000`, `2e9`, ""},
		{`{"jkt"`, `{"novel":[1],"jkt"`, ""},
		{validJKT, `{` + jwe(symmetric, shared) + `}`, ""},

		{`at+jwt`, `dpop+jwt`, "must be at+jwt"},
		{`"typ":"at+jwt",`, ``, "must be at+jwt"},
		{`ES256`, `none`, "alg 'none' is not accepted"},
		{`ES256`, `HS256`, "not for the token's algorithm"},
		{`"alg"`, `"ALG"`, "alg is missing"},
		{`"k"}`, `"x"}`, "'x' is unknown"},
		{`"k"}`, `"k","crit":["b64"]}`, "crit"},
		{`"k"}`, `"k","alg":"ES256"}`, "repeated"},
		{`2000000000`, `"2000000000"`, "exp must be a number"},
		{`2000000000`, `2000000000000`, "exp is out of range"},
		{`"iat":1`, `"iat":1,"exp":1`, "repeated"},
		{`"iss"`, `"x"`, "iss is missing"},
		{`"as"`, `""`, "iss is missing"},
		{`"sub"`, `"x"`, "sub is missing"},
		{`"aud"`, `"x"`, "aud is missing"},
		{`"exp"`, `"x"`, "exp is missing"},
		{`"iat"`, `"x"`, "iat is missing"},
		{`"jti"`, `"x"`, "jti is missing"},
		{`"client_id"`, `"x"`, "client_id is missing"},
		{`"edge"`, `["edge",1]`, "aud must be"},
		{`"read"`, `["read"]`, "scope must be a string"},
		{validJKT, `null`, "cnf must be an object"},
		{validJKT, `{"novel":1}`, "no member"},
		{validJKT, `{"jkt":"AAAA"}`, "jkt must be a SHA-256"},
		{validJKT, `{"jwk":` + string(symmetric) + `}`, "must be a public key"},
		{validJKT, `{"jwk":` + string(public) + `,` + jwe(symmetric, shared) + `}`, "two keys"},
		{validJKT, `{` + jwe(public, shared) + `}`, "must hold a symmetric key"},
		{validJKT, `{` + jwe(symmetric, kit.Key("e", core.AESCCM)) + `}`, "does not decrypt"},
		{validJKT, `{` + jwe(symmetric, foreign) + `}`, "'f' is unknown"},
	} {
		t.Run(e.to+e.hint, func(t *testing.T) {
			_, err := Codec{}.Open(t.Context(), []byte(e.apply(t, key, validHeader, validClaims)), ring)
			if e.hint != "" {
				kit.WantRefusal(t, err, core.InvalidToken, e.hint)
			} else if err != nil {
				t.Error(err)
			}
		})
	}
}

func TestBadSerialisations(t *testing.T) {
	key := kit.Key("k", core.ES256)
	valid := handMade(key, validHeader, validClaims)
	for token, hint := range map[string]string{
		handMade(kit.Key("k", core.ES256), validHeader, validClaims): "signature does not verify",
		valid[:strings.LastIndex(valid, ".")+1]:                      "signature does not verify",
		valid + ".":                                                  "three parts",
		valid + "==":                                                 "signature is not base64url",
		valid + "\n":                                                 "signature is not base64url",
		"!" + valid:                                                  "header is not base64url",
		handMade(key, validHeader, "[]"):                             "not a JSON object",
	} {
		_, err := Codec{}.Open(t.Context(), []byte(token), kit.Ring("as", key))
		kit.WantRefusal(t, err, core.InvalidToken, hint)
	}
}

func TestBothNamesOfEd25519(t *testing.T) {
	key := kit.Key("k", core.Ed25519)
	for _, name := range []string{"EdDSA", "Ed25519"} {
		token := edit{from: "ES256", to: name}.apply(t, key, validHeader, validClaims)
		if _, err := (Codec{}).Open(t.Context(), []byte(token), kit.Ring("as", key)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestGoJOSEAgreesOnTokensAndThumbprints(t *testing.T) {
	secret, shared := kit.Key("pop", core.HS256), kit.Key("e", core.AESCCM)
	claims := &core.Claims{Audience: []string{"edge"}, Expires: time.Unix(2e9, 0), Confirmation: core.Confirmation{Key: secret}}
	for _, algorithm := range []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256} {
		key := kit.Key("k", algorithm)
		var jwk jose.JSONWebKey
		kit.Check(jwk.UnmarshalJSON(kit.Must(MarshalKey(key))))
		token := kit.Must(Codec{}.Seal(t.Context(), claims, core.Protection{Signing: key, Encryption: shared}))
		signed := kit.Must(jose.ParseSignedCompact(string(token), []jose.SignatureAlgorithm{jose.SignatureAlgorithm(jwk.Algorithm)}))
		payload, err := signed.Verify(jwk)
		if err != nil || signed.Signatures[0].Header.KeyID != "k" {
			t.Fatalf("%s: %v", algorithm, err)
		}
		var decoded struct{ Cnf map[string]string }
		kit.Check(json.Unmarshal(payload, &decoded))
		if len(decoded.Cnf) != 1 || decoded.Cnf["jwe"] == "" || bytes.Contains(payload, []byte(b64.Encode(secret.Secret()))) {
			t.Errorf("the symmetric key travels as %s", payload)
		}
		if !key.IsSecret() && b64.Encode(kit.Must(jwk.Thumbprint(crypto.SHA256))) != key.JWKThumbprint().String() {
			t.Errorf("%s: the thumbprints differ", algorithm)
		}
	}
}

func TestKeySetPublishesNoSecret(t *testing.T) {
	var set struct{ Keys []map[string]string }
	kit.Check(json.Unmarshal(kit.Must(MarshalKeySet([]*core.Key{kit.Key("mac", core.HS256), kit.Key("sig", core.ES256)})), &set))
	if len(set.Keys) != 1 || set.Keys[0]["kid"] != "sig" || set.Keys[0]["d"] != "" {
		t.Errorf("got %v", set.Keys)
	}
}

func FuzzOpenAndParseDPoP(f *testing.F) {
	key := kit.Must(core.NewSecretKey("k", core.HS256, make([]byte, 32)))
	f.Add(strings.Replace(validHeader, "ES256", "HS256", 1), validClaims)
	f.Add(dpopHeader(kit.Key("", core.ES256)), validDPoPClaims)
	f.Fuzz(func(t *testing.T, header, payload string) {
		token := handMade(key, header, payload)
		if _, err := (Codec{}).Open(t.Context(), []byte(token), kit.Ring("as", key)); err != nil {
			kit.WantRefusal(t, err, core.InvalidToken, "")
		}
		if proof, err := ParseDPoP(token); err == nil && proof.Key.Verify(proof.Signed, proof.Value) {
			t.Fatal("a MAC passed for a signature")
		}
	})
}
