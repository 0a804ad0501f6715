package jwt

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// A recipe is a file of the JOSE cookbook (RFC 7520).
type recipe struct {
	Input struct {
		Payload, Plaintext, Enc, Zip string
		Key, Alg                     json.RawMessage
	}
	Signing json.RawMessage
	Output  struct {
		Compact string
		JSON    json.RawMessage
	}
}

func readRecipe(file string) (r recipe) {
	kit.Check(json.Unmarshal(kit.Must(os.ReadFile(file)), &r))
	return r
}

// oneOrMany reads a member that is an array only where there are several signatures.
func oneOrMany[T any](raw json.RawMessage) (items []T) {
	if !bytes.HasPrefix(raw, []byte("[")) {
		raw = json.RawMessage("[" + string(raw) + "]")
	}
	kit.Check(json.Unmarshal(raw, &items))
	return items
}

func TestCookbookSignatures(t *testing.T) {
	verified := 0
	files := append(kit.Vectors(t, "jose-cookbook/jws/*"), kit.Vectors(t, "jose-cookbook/curve25519/jws.json")...)
	for _, file := range files {
		r := readRecipe(file)
		keys := oneOrMany[json.RawMessage](r.Input.Key)
		steps := oneOrMany[struct {
			Input string `json:"sig-input"`
			Sig   string
		}](r.Signing)
		for i, algorithm := range oneOrMany[string](r.Input.Alg) {
			compact, err := parseJWS([]byte(r.Output.Compact))
			if signatureAlgorithms[algorithm] == "" {
				if err == nil {
					t.Errorf("%s: %s was accepted", filepath.Base(file), algorithm)
				}
				continue
			}
			key := kit.Must(ParseKey(keys[i])).Precomputed()
			if !key.Verify([]byte(steps[i].Input), kit.Must(b64.Decode(steps[i].Sig))) {
				t.Errorf("%s: the %s signature does not verify", filepath.Base(file), algorithm)
			}
			// A token is compact and carries its payload.
			isToken := r.Output.Compact != "" && !strings.Contains(r.Output.Compact, "..")
			opens := err == nil && key.Verify(compact.signed, compact.signature) && compact.payload == r.Input.Payload
			if opens != isToken {
				t.Errorf("%s: opens is %v (%v)", filepath.Base(file), opens, err)
			}
			verified++
		}
	}
	if verified != 8 {
		t.Errorf("%d signatures were verified", verified)
	}
}

func TestCookbookEncryption(t *testing.T) {
	var decrypted []string
	files := append(kit.Vectors(t, "jose-cookbook/jwe/*"), kit.Vectors(t, "jose-cookbook/curve25519/ecdh-es.json")...)
	for _, file := range files {
		r, ring := readRecipe(file), new(core.Keyring)
		key, keyErr := ParseKey(r.Input.Key)
		if keyErr == nil {
			ring.Trust("as", key)
		}
		plaintext, _, err := decryptJWE(t.Context(), r.Output.Compact, codec.Trust{Keys: ring})
		if algorithm := core.Algorithm(oneOrMany[string](r.Input.Alg)[0]); keyErr == nil && algorithm.IsKeyTransport() {
			plaintext, err = decryptFor(kit.Must(core.NewPrivateKey("", algorithm, key.Signer())), r.Output.Compact)
		}
		if err == nil && string(plaintext) == r.Input.Plaintext {
			decrypted = append(decrypted, filepath.Base(file)[:3])
		} else if r.Input.Zip != "" {
			kit.WantRefusal(t, err, core.InvalidToken, "compressed")
		}
	}
	// The others use algorithms or curves that are not ours, or have no compact form.
	if got := strings.Join(decrypted, " "); got != "5_2 5_4 5_5 5_6 5_8" {
		t.Errorf("decrypted %s", got)
	}
}

func TestCookbookNesting(t *testing.T) {
	var nested struct{ Sign, Encrypt recipe }
	kit.Check(json.Unmarshal(kit.Must(os.ReadFile(kit.Vectors(t, "jose-cookbook/6.*")[0])), &nested))
	recipient := kit.Must(ParseKey(nested.Encrypt.Input.Key))
	signed := kit.Must(parseJWS(kit.Must(decryptFor(recipient, nested.Encrypt.Output.Compact))))
	key := kit.Must(core.NewPublicKey("", signed.algorithm, kit.Must(ParseKey(nested.Sign.Input.Key)).Public()))
	if signed.algorithm != core.PS256 || !key.Verify(signed.signed, signed.signature) {
		t.Errorf("the %s signature does not verify", signed.algorithm)
	}
}

func TestCookbookKeys(t *testing.T) {
	want := map[string]core.Algorithm{"3_3": core.RS256, "3_4": core.RS256, "3_5": core.HS256, "3_6": core.A256GCM}
	for _, file := range kit.Vectors(t, "jose-cookbook/jwk/*") {
		name := filepath.Base(file)[:3]
		key, err := ParseKey(kit.Must(os.ReadFile(file)))
		if want[name] == "" {
			kit.WantError(t, err, "P-521")
		} else if err != nil || key.Algorithm() != want[name] || (key.Signer() != nil) != (name == "3_4") {
			t.Errorf("%s: got %v, %v", name, key, err)
		}
	}
}
