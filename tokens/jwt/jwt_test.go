package jwt

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/sha256"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	josejwt "github.com/go-jose/go-jose/v4/jwt"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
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
	validClaims = `{"iss":"as","sub":"s","aud":"edge","exp":2000000000,"iat":1,"jti":"j","client_id":"c",` +
		`"scope":"read","cnf":` + validJKT + `}`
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

		{`"jkt"`, `"jwkt#s256"`, ""},
		{`"jkt"`, `"jwkt#S256"`, ""},
		{validJKT, `{"jwk":` + string(public) + `,"jkt":"` + key.JWKThumbprint().String() + `"}`, ""},

		{`{"jkt"`, `{"jwk":` + string(public) + `,"jkt"`, "two keys"},
		{`{"jkt"`, `{"jwkt#s256":"` + key.JWKThumbprint().String() + `","jkt"`, "two keys"},
		{`{"jkt"`, `{"x5t#S256":"` + key.JWKThumbprint().String() + `","jkt"`, "two keys"},
		{validJKT, `{"jku":"https://keys","cid":"c"}`, "two keys"},
		{validJKT, `{"dn":"CN=a","jwk":` + string(public) + `}`, "two keys"},
		{`"jkt"`, `"ckt"`, "no member"},
		{`at+jwt`, `pop`, "must be at+jwt"},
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
		{`"read"`, `7`, "scope must be a string"},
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

// The examples of RFC 7800 §3.4 and §3.5, RFC 8705 §3.1, and Jpop §4 and §5.
func TestConfirmationsOfTheDocuments(t *testing.T) {
	key := kit.Key("k", core.ES256)
	thumbprint := func(text string) *core.Thumbprint { return new(core.Thumbprint(kit.Must(b64.Decode(text)))) }
	const (
		keyID      = "dfd1aa97-6d8d-4575-a0fe-34b96de2bfad"
		popKeys    = "https://keys.example.net/pop-keys.json"
		clientKeys = "https://client.example.com/keys/client123-jwks"
		hash       = "w5cK0ebwmCZUYDB2Y5SlESsXE8o9yZg05O89jdNidgI"
		name       = "cn=John Doe LLC,dc=client,dc=example,dc=com"
	)
	open := func(t *testing.T, cnf string) (*core.Token, error) {
		token := edit{from: validJKT, to: cnf}.apply(t, key, validHeader, validClaims)
		return Codec{}.Open(t.Context(), []byte(token), kit.Ring("as", key))
	}
	for cnf, want := range map[string]core.Confirmation{
		`{"kid":"` + keyID + `"}`:                      {KeyID: keyID},
		`{"jku":"` + popKeys + `","kid":"2015-08-28"}`: {KeySetURL: popKeys, KeyID: "2015-08-28"},
		`{"x5t#s256":"` + hash + `"}`:                  {CertificateThumbprint: thumbprint(hash)},
		`{"dn":"` + name + `"}`:                        {DistinguishedName: name},
		`{"jku":"` + clientKeys + `"}`:                 {KeySetURL: clientKeys},
	} {
		t.Run(cnf, func(t *testing.T) {
			token, err := open(t, cnf)
			if err != nil || !reflect.DeepEqual(token.Claims.Confirmation, want) {
				t.Errorf("got %+v, %v", token, err)
			}
		})
	}
	// RFC 8705's figure is made up: its last digit has bits that no hash has.
	_, err := open(t, `{"x5t#S256":"bwcK0esc3ACC3DB2Y5_lESsXE8o9ltc05O89jdN-dg2"}`)
	kit.WantRefusal(t, err, core.InvalidToken, "not base64url")
}

func TestKeySetOfRFC8705(t *testing.T) {
	const x5c = `"MIIBBjCBrAIBAjAKBggqhkjOPQQDAjAPMQ0wCwYDVQQDDARtdGxzMB4XDTE4MTAxODEyMzcwOVoXDTIyMDUwMjEyMzcwOVo` +
		`wDzENMAsGA1UEAwwEbXRsczBZMBMGByqGSM49AgEGCCqGSM49AwEHA0IABNcnyxwqV6hY8QnhxxzFQ03C7HKW9OylMbnQZjj` +
		`J/Au08/coZwxS7LfA4vOLS9WuneIXhbGGWvsDSb0tH6IxLm8wCgYIKoZIzj0EAwIDSQAwRgIhAP0RC1E+vwJD/D1AGHGzuri` +
		`+hlV/PpQEKTWUVeORWz83AiEA5x2eXZOVbUlJSGQgjwD5vaUaKlLR50Q2DmFfQj1L+SY="`
	const own = `{"kty":"EC","x":"1yfLHCpXqFjxCeHHHMVDTcLscpb07KUxudBmOMn8C7Q",` +
		`"y":"8_coZwxS7LfA4vOLS9WuneIXhbGGWvsDSb0tH6IxLm8","crv":"P-256"`
	other := strings.TrimSuffix(string(kit.Must(MarshalKey(kit.Key("", core.ES256)))), "}")
	jwks := []string{
		own + `,"x5c":[` + x5c + `]}`,
		other + `,"x5c":[` + x5c + `]}`,
		own + `,"x5c":["AAAA",` + x5c + `]}`,
		own + `,"use":"enc"}`,
		string(kit.Must(MarshalPrivateKey(kit.Key("", core.ES256)))),
		string(kit.Must(MarshalKey(kit.Key("", core.HS256)))),
		"1",
	}
	keys := kit.Must(ParseKeySet([]byte(`{"keys":[` + strings.Join(jwks, ", ") + `]}`)))
	if len(keys) != 3 {
		t.Fatalf("got %v", keys)
	}
	hash := core.Thumbprint(sha256.Sum256(keys[0].Certificate)).String()
	const wantHash = "A4DtL2JmUMhAsvJj5tKyn64SqzmuXbMrJa0n761y5v0"
	if hash != wantHash || keys[1].Certificate != nil || keys[2].Certificate != nil {
		t.Errorf("got %v", keys)
	}
}

func TestIntrospectionOfRFC7662(t *testing.T) {
	claims := kit.Must(ParseIntrospection([]byte(`{"active": true, "client_id": "l238j323ds-23ij4",
		"username": "jdoe", "scope": "read write dolphin",
		"sub": "Z5O3upPC88QrAjx00dis", "aud": "https://protected.example.net/resource",
		"iss": "https://server.example.com/",
		"exp": 1419356238, "iat": 1419350238, "extension_field": "twenty-seven"}`)))
	if claims.ClientID != "l238j323ds-23ij4" || len(claims.Scope) != 3 ||
		claims.Expires.Unix() != 1419356238 || len(claims.Audience) != 1 {
		t.Errorf("got %+v", claims)
	}
	for _, response := range []string{
		`{}`,
		`{"active":"true"}`,
		`{"active":true,"cnf":{"novel":1}}`,
		`{"active":true,"exp":"1"}`,
	} {
		if _, err := ParseIntrospection([]byte(response)); err == nil {
			t.Errorf("%s was accepted", response)
		}
	}
}

func TestEncryptedTokenMustHoldASignedOne(t *testing.T) {
	key, shared := kit.Key("k", core.ES256), kit.Key("e", core.AESCCM)
	jwk := string(kit.Must(MarshalKey(kit.Key("", core.HS256))))
	symmetric := edit{from: validJKT, to: `{"jwk":` + jwk + `}`}.apply(t, key, validHeader, validClaims)
	open := func(content string, ring *core.Keyring) error {
		_, err := Codec{}.Open(t.Context(), []byte(kit.Must(encryptJWE([]byte(content), "JWT", shared))), ring)
		return err
	}
	kit.Check(open(symmetric, kit.Ring("as", key, shared))) // RFC 7800 §3.2
	kit.WantRefusal(t, open(validClaims, kit.Ring("as", key, shared)), core.InvalidToken, "three parts")
	ring := kit.Ring("as", key)
	ring.Trust("another", shared)
	kit.WantRefusal(t, open(symmetric, ring), core.InvalidToken, "'k' is unknown")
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
	claims := &core.Claims{
		Audience:     []string{"edge"},
		Expires:      time.Unix(2e9, 0),
		Confirmation: core.Confirmation{Key: secret},
	}
	algorithms := []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256}
	for _, algorithm := range algorithms {
		key := kit.Key("k", algorithm)
		var jwk jose.JSONWebKey
		kit.Check(jwk.UnmarshalJSON(kit.Must(MarshalKey(key))))
		token := kit.Must(Codec{}.Seal(t.Context(), claims, core.Protection{Signing: key, Encryption: shared}))
		accepted := []jose.SignatureAlgorithm{jose.SignatureAlgorithm(jwk.Algorithm)}
		signed := kit.Must(jose.ParseSignedCompact(string(token), accepted))
		payload, err := signed.Verify(jwk)
		if err != nil || signed.Signatures[0].Header.KeyID != "k" {
			t.Fatalf("%s: %v", algorithm, err)
		}
		var decoded struct{ Cnf map[string]string }
		kit.Check(json.Unmarshal(payload, &decoded))
		showsSecret := bytes.Contains(payload, []byte(b64.Encode(secret.Secret())))
		if len(decoded.Cnf) != 1 || decoded.Cnf["jwe"] == "" || showsSecret {
			t.Errorf("the symmetric key travels as %s", payload)
		}
		if !key.IsSecret() && b64.Encode(kit.Must(jwk.Thumbprint(crypto.SHA256))) != key.JWKThumbprint().String() {
			t.Errorf("%s: the thumbprints differ", algorithm)
		}
	}
}

func TestKeySetPublishesNoSecret(t *testing.T) {
	var set struct{ Keys []map[string]string }
	keys := []*core.Key{kit.Key("mac", core.HS256), kit.Key("sig", core.ES256)}
	kit.Check(json.Unmarshal(kit.Must(MarshalKeySet(keys)), &set))
	if len(set.Keys) != 1 || set.Keys[0]["kid"] != "sig" || set.Keys[0]["d"] != "" {
		t.Errorf("got %v", set.Keys)
	}
}

func FuzzTokensAndProofs(f *testing.F) {
	key := kit.Must(core.NewSecretKey("k", core.HS256, make([]byte, 32)))
	f.Add(strings.Replace(validHeader, "ES256", "HS256", 1), validClaims)
	f.Add(dpopHeader(kit.Key("", core.ES256)), validDPoPClaims)
	f.Add(`{"alg":"HS256"}`, `{"at":"a","ts":1,"m":"GET","u":"a","p":"/","q":[["a"],""],"nonce":"a","cnonce":"a"}`)
	f.Fuzz(func(t *testing.T, header, payload string) {
		token := handMade(key, header, payload)
		if _, err := (Codec{}).Open(t.Context(), []byte(token), kit.Ring("as", key)); err != nil {
			kit.WantRefusal(t, err, core.InvalidToken, "")
		}
		_, popErr := ParsePoP(token)
		if _, jpopErr := ParseJpop(token); popErr == nil && jpopErr == nil {
			t.Fatal("one JWS passed as two kinds of proof")
		}
		if proof, err := ParseDPoP(token); err == nil && proof.Key.Verify(proof.Signed, proof.Value) {
			t.Fatal("a MAC passed for a signature")
		}
	})
}

// Whatever we accept, go-jose must verify and read alike. We refuse more.
func FuzzAgreesWithGoJOSE(f *testing.F) {
	key := kit.Must(core.NewSecretKey("k", core.HS256, make([]byte, 32)))
	header := strings.Replace(validHeader, "ES256", "HS256", 1)
	_, err := (Codec{}).Open(f.Context(), []byte(handMade(key, header, validClaims)), kit.Ring("as", key))
	if err != nil {
		f.Fatal(err)
	}
	f.Add(header, validClaims)
	f.Add(header, `{"iss":"\u0061s","sub":"\ud83d\ude00","aud":["a","b"],"exp":1.7e9,"nbf":10.5,`+
		`"iat":0,"jti":"\/","client_id":"c","scope":"a  b","x":[{"y":null}]}`)
	f.Fuzz(func(t *testing.T, header, payload string) {
		token := handMade(key, header, payload)
		opened, err := Codec{}.Open(t.Context(), []byte(token), kit.Ring("as", key))
		if err != nil {
			return
		}
		var theirs struct {
			josejwt.Claims
			ClientID string `json:"client_id"`
		}
		parsed, err := josejwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.HS256})
		if err != nil {
			t.Fatal(err)
		}
		if err := parsed.Claims(key.Secret(), &theirs); err != nil {
			t.Fatal(err)
		}
		ours := opened.Claims
		sameNames := ours.Issuer == theirs.Issuer && ours.Subject == theirs.Subject && ours.ID == theirs.ID &&
			ours.ClientID == theirs.ClientID && slices.Equal(ours.Audience, theirs.Audience)
		sameDates := ours.Expires.Unix() == theirs.Expiry.Time().Unix() &&
			ours.NotBefore.Unix() == theirs.NotBefore.Time().Unix() &&
			ours.IssuedAt.Unix() == theirs.IssuedAt.Time().Unix()
		if !sameNames || !sameDates {
			t.Fatalf("we read %+v, and go-jose %+v", ours, theirs)
		}
	})
}

func TestEncryptedTokenHasOneEncoding(t *testing.T) {
	signing := kit.Key("k", core.ES256)
	for _, cipher := range []core.Algorithm{core.AESCCM, core.A256GCM} {
		shared := kit.Key("s", cipher)
		claims := &core.Claims{
			Issuer:   "as",
			Subject:  "s",
			ClientID: "c",
			ID:       "i",
			Audience: []string{"a"},
			IssuedAt: time.Now(),
			Expires:  time.Now(),
		}
		protection := core.Protection{Signing: signing, Encryption: shared, Nested: true}
		token := string(kit.Must(Codec{}.Seal(t.Context(), claims, protection)))
		parts := strings.Split(token, ".")
		text, tag := kit.Must(b64.Decode(parts[3])), kit.Must(b64.Decode(parts[4]))
		shorterText := b64.Encode(text[:len(text)-1])
		longerTag := b64.Encode(slices.Concat(text[len(text)-1:], tag))
		for _, encoding := range []string{
			token,
			strings.Join([]string{parts[0], parts[1] + "AAAA", parts[2], parts[3], parts[4]}, "."),
			strings.Join([]string{parts[0], parts[1], parts[2], shorterText, longerTag}, "."),
		} {
			_, err := Codec{}.Open(t.Context(), []byte(encoding), kit.Ring("as", signing, shared))
			if (err == nil) != (encoding == token) {
				t.Errorf("%s: %v", encoding, err)
			}
		}
	}
}

func TestPrivateKeyMustFitItsPublicHalf(t *testing.T) {
	mismatched := *kit.Key("", core.ES256).Signer().(*ecdsa.PrivateKey)
	mismatched.PublicKey = *kit.Key("", core.ES256).Public().(*ecdsa.PublicKey)
	_, err := ParseKey(kit.Must(jose.JSONWebKey{Key: &mismatched}.MarshalJSON()))
	kit.WantError(t, err, "does not fit")
}
