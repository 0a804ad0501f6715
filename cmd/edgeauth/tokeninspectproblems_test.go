package main

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

type cborMap = map[any]any

func toCBOR(value any) []byte { return kit.Must(cbor.Marshal(value)) }

// A testCWT is a COSE_Sign1 whose parts a test can change.
type testCWT struct {
	tag                            uint64
	protected, unprotected, claims cborMap
	trailer                        string
}

func newTestCWT() *testCWT {
	return &testCWT{
		tag:         18,
		protected:   cborMap{1: -7, 4: []byte("k1")},
		unprotected: cborMap{},
		claims:      cborMap{2: "s1"},
	}
}

func (c *testCWT) hex() string {
	parts := []any{toCBOR(c.protected), c.unprotected, toCBOR(c.claims), make([]byte, 64)}
	return hex.EncodeToString(toCBOR(cbor.Tag{Number: c.tag, Content: parts})) + c.trailer
}

const (
	validJWTHeader = `{"alg":"ES256","typ":"at+jwt"}`
	validJWTClaims = `{"iss":"i","sub":"s1","aud":"a","exp":2000000000,"iat":1,"jti":"j","client_id":"c"}`
)

func testJWT(header, claims string) string {
	return b64.Encode([]byte(header)) + "." + b64.Encode([]byte(claims)) + ".AAAA"
}

// wantProblem checks that inspect shows the token's subject, and the problem or, if that is empty, none.
func wantProblem(t *testing.T, problem string, args ...string) {
	t.Helper()
	args = append([]string{"token", "inspect"}, args...)
	text := wantOutput(t, t.TempDir(), "", args, `"s1"`, problem)
	asJSON := wantOutput(t, t.TempDir(), "", append(args, "--json"), `"sub":"s1"`)
	wanted := problem != ""
	if strings.Contains(text, "would not be accepted") != wanted || strings.Contains(asJSON, `"problems"`) != wanted {
		t.Fatalf("got %s%s", text, asJSON)
	}
}

func TestInspectShowsACWTThatWouldBeRefused(t *testing.T) {
	for problem, change := range map[string]func(*testCWT){
		"kid stands in both headers": func(c *testCWT) { c.unprotected[4] = []byte("k2") },
		"alg -36 is not accepted":    func(c *testCWT) { c.protected[1] = -36 },
		"alg is missing":             func(c *testCWT) { delete(c.protected, 1) },
		"crit names":                 func(c *testCWT) { c.protected[2] = []int{99} },
		"does not fit this kind":     func(c *testCWT) { c.tag = 17 },
		"tag 98 is none":             func(c *testCWT) { c.tag = 98 },
		"extraneous":                 func(c *testCWT) { c.trailer = "00" },
		"exp must be":                func(c *testCWT) { c.claims[4] = "soon" },
		"duplicate":                  func(c *testCWT) { c.claims[int8(2)] = "s2" },
	} {
		t.Run(problem, func(t *testing.T) {
			token := newTestCWT()
			change(token)
			wantProblem(t, problem, token.hex())
		})
	}
	wantProblem(t, "", newTestCWT().hex())
}

func TestInspectDecryptsACWTThatWouldBeRefused(t *testing.T) {
	key, secret := kit.Key("k1", core.AESCCM), kit.Key("", core.HS256).Secret()
	keyFile := kit.File(t, kit.Must(jwt.MarshalKey(key)))
	claims := toCBOR(cborMap{2: "s1", 8: cborMap{1: cborMap{1: 4, 2: []byte("p"), -1: secret}}})
	valid := kit.Must(kit.Must(cosemsg.Encrypt(cosemsg.AESCCM, []byte("k1"), key.Secret(), claims)).Marshal())
	var message cbor.Tag
	kit.Check(cbor.Unmarshal(valid, &message))
	message.Content.([]any)[1] = cborMap{4: []byte("k2")}
	refused := hex.EncodeToString(toCBOR(message))
	wantProblem(t, "kid stands in both headers", refused, "--key", keyFile)
	wantOutput(t, t.TempDir(), "", []string{"token", "inspect", refused}, `"k1"`, `"k2"`, "The claims are encrypted")
	wantProblem(t, "", hex.EncodeToString(valid), "--key", keyFile)
}

func TestInspectShowsAJWTThatWouldBeRefused(t *testing.T) {
	header := func(old, replacement string) string {
		return testJWT(strings.Replace(validJWTHeader, old, replacement, 1), validJWTClaims)
	}
	claims := func(old, replacement string) string {
		return testJWT(validJWTHeader, strings.Replace(validJWTClaims, old, replacement, 1))
	}
	valid := testJWT(validJWTHeader, validJWTClaims)
	for problem, token := range map[string]string{
		"alg 'none' is not accepted": header("ES256", "none"),
		"must be at+jwt":             header("at+jwt", "JWT"),
		"the header:":                header("{", `{"alg":"HS256",`),
		"the payload:":               claims("{", `{"sub":"s2",`),
		"exp must be":                claims("2000000000", `"2000000000"`),
		"three parts":                strings.TrimSuffix(valid, ".AAAA"),
		"the payload is":             strings.Replace(valid, ".AAAA", "=.AAAA", 1),
	} {
		t.Run(problem, func(t *testing.T) { wantProblem(t, problem, token) })
	}
	wantProblem(t, "", valid)
}

func TestInspectPrintsNoSymmetricKeyWhereverItIs(t *testing.T) {
	secret := []byte("0123456789abcdef0123456789abcdef")
	coseKey, jwk := cborMap{1: 4, -1: secret}, fmt.Sprintf(`{"kty":"oct","k":%q}`, b64.Encode(secret))
	cwtWith := func(label, value any) string {
		token := newTestCWT()
		token.claims[label] = value
		return token.hex()
	}
	jwtWith := func(members string) string { return testJWT(validJWTHeader, `{"sub":"s1",`+members+"}") }
	keyAsClaims, keyInHeader := newTestCWT(), newTestCWT()
	keyAsClaims.claims, keyInHeader.unprotected = coseKey, cborMap{4: []byte("k1"), 99: coseKey}
	for name, token := range map[string]string{
		"kty as text":        cwtWith(8, cborMap{1: cborMap{1: "Symmetric", -1: secret}}),
		"no kty":             cwtWith(8, cborMap{1: cborMap{-1: secret}}),
		"wrong kty":          cwtWith(8, cborMap{1: cborMap{1: 3, -1: secret}}),
		"two kty":            cwtWith(8, cborMap{1: cborMap{1: 4, int8(1): 2, -1: secret}}),
		"bare bytes":         cwtWith(8, cborMap{1: secret}),
		"not encrypted":      cwtWith(8, cborMap{2: coseKey}),
		"unknown method":     cwtWith(8, cborMap{99: cborMap{2: secret}}),
		"cnf in an array":    cwtWith(8, []any{cborMap{1: coseKey}}),
		"cnf as a text key":  cwtWith("cnf", cborMap{4: cborMap{2: secret}}),
		"rs_cnf":             cwtWith(41, cborMap{4: cborMap{2: secret}}),
		"another claim":      cwtWith(99, coseKey),
		"the key alone":      keyAsClaims.hex(),
		"COSE header":        keyInHeader.hex(),
		"two cnf":            jwtWith(`"cnf":{},"cnf":{"jwk":` + jwk + "}"),
		"JWK as text":        jwtWith(fmt.Sprintf(`"cnf":{"jwk":%q}`, jwk)),
		"JWK as jwe":         jwtWith(fmt.Sprintf(`"cnf":{"jwe":%q}`, jwk)),
		"JWK in other claim": jwtWith(`"keys":[` + jwk + "]"),
		"JOSE header":        testJWT(`{"alg":"HS256","jwk":`+jwk+"}", validJWTClaims),
	} {
		t.Run(name, func(t *testing.T) {
			for _, flag := range []string{"--json", "--json=false"} {
				printed := wantOutput(t, t.TempDir(), "", []string{flag, "token", "inspect", token}, "(hidden)")
				if strings.Contains(printed, base64.RawURLEncoding.EncodeToString(secret)) {
					t.Fatalf("the key is shown: %s", printed)
				}
			}
		})
	}
}

func TestInspectShowsPublicKeys(t *testing.T) {
	token := newTestCWT()
	token.claims[8] = cborMap{1: cborMap{1: 2, -1: 1, -2: []byte("xxx"), -3: []byte("yyy"), -4: []byte("ddd")}}
	wantOutput(t, t.TempDir(), "", []string{"--json", "token", "inspect", token.hex()},
		`{"kty":"EC2","crv":"P-256","x":"eHh4","y":"eXl5","-4":"(hidden)"}`)
}
