package jwt

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

var contentEncryptions = []jose.ContentEncryption{jose.A128CBC_HS256, jose.A256CBC_HS512, jose.A128GCM, jose.A256GCM}

func sharedKey(t *testing.T, algorithm string, material []byte) *core.Key {
	t.Helper()
	key, err := ParseKey(fmt.Appendf(nil, `{"kty":"oct","kid":"e","alg":%q,"k":%q}`, algorithm, b64.Encode(material)))
	if err != nil {
		t.Fatal(err)
	}
	return key
}

// alteredJWEs returns copies of a compact JWE that each differ from it in one thing.
func alteredJWEs(compact string) map[string]string {
	with := func(change func(parts [][]byte)) string {
		var parts [][]byte
		for part := range strings.SplitSeq(compact, ".") {
			parts = append(parts, kit.Must(b64.Decode(part)))
		}
		change(parts)
		var encoded []string
		for _, part := range parts {
			encoded = append(encoded, b64.Encode(part))
		}
		return strings.Join(encoded, ".")
	}
	return map[string]string{
		"no encrypted key":   with(func(p [][]byte) { p[1] = nil }),
		"no IV":              with(func(p [][]byte) { p[2] = nil }),
		"no ciphertext":      with(func(p [][]byte) { p[3] = nil }),
		"changed ciphertext": with(func(p [][]byte) { p[3][0] ^= 1 }),
		"changed tag":        with(func(p [][]byte) { p[4][len(p[4])-1] ^= 1 }),
		"tag takes a block":  with(func(p [][]byte) { moveBoundary(p, -16) }),
		"tag gives a block":  with(func(p [][]byte) { moveBoundary(p, 16) }),
	}
}

// moveBoundary shifts the place where the ciphertext ends and the tag begins.
func moveBoundary(parts [][]byte, by int) {
	joined := slices.Concat(parts[3], parts[4])
	boundary := len(parts[3]) + by
	parts[3] = joined[:boundary]
	parts[4] = joined[boundary:]
}

func TestKeyWrapAlgorithmsOfRFC7519(t *testing.T) {
	signing, proofKey := kit.Key("k", core.ES256), kit.Key("", core.HS256)
	for wrap, size := range map[jose.KeyAlgorithm]int{jose.A128KW: 16, jose.A256KW: 32} {
		for _, content := range contentEncryptions {
			t.Run(fmt.Sprint(wrap, " ", content), func(t *testing.T) {
				recipient := jose.Recipient{Algorithm: wrap, Key: secret.Bytes(size), KeyID: "e"}
				shared := sharedKey(t, string(wrap), recipient.Key.([]byte))
				open := func(jwe string, shared *core.Key) (*core.Token, error) {
					withJWE := edit{from: validJKT, to: `{"jwe":"` + jwe + `"}`}
					token := withJWE.apply(t, signing, validHeader, validClaims)
					return Codec{}.Open(t.Context(), []byte(token), kit.Ring("as", signing, shared))
				}
				valid := kit.Must(encryptTo(recipient, content, jwkType, kit.Must(MarshalKey(proofKey))))
				for name, altered := range alteredJWEs(valid) {
					if _, err := open(altered, shared); err == nil {
						t.Errorf("%s: accepted", name)
					}
				}
				_, err := open(valid, sharedKey(t, fmt.Sprintf("A%dGCM", size*8), shared.Secret()))
				kit.WantRefusal(t, err, core.InvalidToken, "not for the token's algorithm")
				if token, err := open(valid, shared); err != nil || !token.Claims.Confirmation.Key.Equal(proofKey) {
					t.Fatalf("cnf.jwe: got %v, %v", token, err)
				}

				signed := handMade(signing, validHeader, validClaims)
				nested := kit.Must(encryptTo(recipient, content, "JWT", []byte(signed)))
				if _, err := (Codec{}).Open(t.Context(), []byte(nested), kit.Ring("as", signing, shared)); err != nil {
					t.Fatalf("a nested JWT: %v", err)
				}
			})
		}
	}
}

func TestKeyTransportTakesEachContentEncryption(t *testing.T) {
	recipient, key := kit.Key("r", core.ECDHESA256KW), kit.Key("", core.HS256)
	for _, content := range contentEncryptions {
		t.Run(string(content), func(t *testing.T) {
			to := jose.Recipient{Algorithm: jose.ECDH_ES_A256KW, Key: recipient.Public()}
			compact := kit.Must(encryptTo(to, content, jwkType, kit.Must(MarshalKey(key))))
			if got, err := DecryptKey(compact, recipient); err != nil || !got.Equal(key) {
				t.Fatalf("got %v, %v", got, err)
			}
		})
	}
}

func TestJWEOfRFC7516AppendixA3(t *testing.T) {
	const compact = "eyJhbGciOiJBMTI4S1ciLCJlbmMiOiJBMTI4Q0JDLUhTMjU2In0." +
		"6KB707dM9YTIgHtLvtgWQ8mKwboJW3of9locizkDTHzBC2IlrT1oOQ.AxY8DCtDaGlsbGljb3RoZQ." +
		"KDlTtXchhZTGufMYmOYGS4HffxPSUrfmqCHXaI9wOGY.U0m_YmjN04DJvceFICbCVQ"
	shared := sharedKey(t, "A128KW", kit.Must(b64.Decode("GawgguFyGrWKav7AX4VKUg")))
	plaintext, _, err := decryptJWE(t.Context(), compact, codec.Trust{Keys: kit.Ring("as", shared)})
	if err != nil || string(plaintext) != "Live long and prosper." {
		t.Fatalf("got %q, %v", plaintext, err)
	}
}
