package jwt

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/base64"
	"encoding/json"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// keyWithLeadingZeros returns a P-256 key whose x and d start with a zero byte.
func keyWithLeadingZeros() *core.Key {
	for d := int64(1); ; d++ {
		private := kit.Must(ecdsa.ParseRawPrivateKey(elliptic.P256(), big.NewInt(d).FillBytes(make([]byte, 32))))
		if point := kit.Must(private.PublicKey.Bytes()); point[1] == 0 {
			return kit.Must(core.NewPrivateKey("", "", private))
		}
	}
}

// respell writes the numbers of a JWK with encode.
func respell(jwk []byte, encode func([]byte) string) []byte {
	var members map[string]string
	kit.Check(json.Unmarshal(jwk, &members))
	for name, value := range members {
		if !slices.Contains([]string{"kty", "crv", "alg", "kid"}, name) {
			members[name] = encode(kit.Must(b64.Decode(value)))
		}
	}
	return kit.Must(json.Marshal(members))
}

func withoutLeadingZeros(number []byte) string {
	return b64.Encode(new(big.Int).SetBytes(number).Bytes())
}

func withSignByte(number []byte) string { return b64.Encode(append([]byte{0}, number...)) }

func TestKeyFilesMaySpellNumbersOtherwiseAndRequestsMayNot(t *testing.T) {
	ec := keyWithLeadingZeros()
	for name, c := range map[string]struct {
		key    *core.Key
		encode func([]byte) string
	}{
		"padded EC":         {ec, base64.URLEncoding.EncodeToString},
		"padded Ed25519":    {kit.Key("", core.Ed25519), base64.URLEncoding.EncodeToString},
		"plain base64 EC":   {ec, base64.StdEncoding.EncodeToString},
		"plain base64 RSA":  {kit.Key("", core.RS256), base64.StdEncoding.EncodeToString},
		"short coordinate":  {ec, withoutLeadingZeros},
		"signed coordinate": {ec, withSignByte},
	} {
		t.Run(name, func(t *testing.T) {
			private, err := ParseKey(respell(kit.Must(MarshalPrivateKey(c.key)), c.encode))
			if err != nil || !private.Equal(c.key) || private.Signer() == nil {
				t.Fatalf("the private key: got %v, %v", private, err)
			}
			public := kit.Must(MarshalKey(c.key))
			respelled := string(respell(public, c.encode))
			set, err := ParseKeySet([]byte(`{"keys":[` + respelled + `]}`))
			if err != nil || len(set) != 1 || !set[0].Key.Equal(c.key) {
				t.Fatalf("the set: got %v, %v", set, err)
			}

			bring := func(jwk string) (proofErr, confirmationErr error) {
				header := `{"typ":"dpop+jwt","alg":"` + joseName(c.key.Algorithm()) + `","jwk":` + jwk + `}`
				_, proofErr = ParseDPoP(handMade(c.key, header, validDPoPClaims))
				_, confirmationErr = ParseConfirmation([]byte(`{"jwk":` + jwk + `}`))
				return proofErr, confirmationErr
			}
			if proofErr, confirmationErr := bring(respelled); proofErr == nil || confirmationErr == nil {
				t.Fatalf("a request brought such a key: %v, %v", proofErr, confirmationErr)
			}
			if proofErr, confirmationErr := bring(string(public)); proofErr != nil || confirmationErr != nil {
				t.Fatalf("the standard spelling: %v, %v", proofErr, confirmationErr)
			}
		})
	}
}

func TestSymmetricKeyInPlainBase64KeepsItsLeadingZeros(t *testing.T) {
	secret := append(make([]byte, 2), strings.Repeat("\xff", 30)...)
	key, err := ParseKey([]byte(`{"kty":"oct","k":"` + base64.StdEncoding.EncodeToString(secret) + `"}`))
	if err != nil || !slices.Equal(key.Secret(), secret) {
		t.Fatalf("got %v, %v", key, err)
	}
}

func TestKeyFileWithAWrongNumberIsRefused(t *testing.T) {
	valid := kit.Must(MarshalKey(keyWithLeadingZeros()))
	for name, c := range map[string]struct {
		encode func([]byte) string
		want   string
	}{
		"cut off":    {func(n []byte) string { return b64.Encode(n[:31]) }, "not a point"},
		"too large":  {func(n []byte) string { return b64.Encode(append([]byte{1}, n...)) }, "32 bytes"},
		"empty":      {func([]byte) string { return "" }, "32 bytes"},
		"not base64": {func(n []byte) string { return "!" + b64.Encode(n) }, "not base64url"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := ParseKey(respell(valid, c.encode))
			kit.WantError(t, err, c.want)
		})
	}
	if _, err := ParseKey(valid); err != nil {
		t.Fatal(err)
	}
}

func TestSPIFFEBundleGivesItsJWTKeysAlone(t *testing.T) {
	forJWTs := kit.Key("jwt", core.ES256)
	withUse := func(key *core.Key, use string) string { return `{"use":"` + use + `",` + string(kit.JWK(key)[1:]) }
	bundle := `{"keys":[` + withUse(kit.Key("ca", core.ES256), "x509-svid") + `,` + withUse(forJWTs, "jwt-svid") + `]}`
	keys, err := ParseKeySet([]byte(bundle))
	if err != nil || len(keys) != 1 || !keys[0].Key.Equal(forJWTs) {
		t.Fatalf("got %v, %v", keys, err)
	}
}

func TestScopeAsAnArray(t *testing.T) {
	key := kit.Key("k", core.ES256)
	readers := map[string]func(scope string) (core.Scope, error){
		"access token": func(scope string) (core.Scope, error) {
			token := edit{from: `"read"`, to: scope}.apply(t, key, validHeader, validClaims)
			opened, err := Codec{}.Open(t.Context(), []byte(token), kit.Ring("as", key))
			if err != nil {
				return nil, err
			}
			return opened.Claims.Scope, nil
		},
		"introspection": func(scope string) (core.Scope, error) {
			claims, err := ParseIntrospection([]byte(`{"active":true,"scope":` + scope + `}`))
			return claims.Scope, err
		},
	}
	for name, read := range readers {
		t.Run(name, func(t *testing.T) {
			refused := []string{`["read","no write"]`, `["read",1]`, `["read",["write"]]`, `{"read":1}`}
			for _, ambiguous := range refused {
				if scope, err := read(ambiguous); err == nil {
					t.Errorf("%s was read as %q", ambiguous, scope)
				}
			}
			if scope, err := read(`["read","write","read"]`); err != nil || scope.String() != "read write" {
				t.Fatalf("got %q, %v", scope, err)
			}
		})
	}
}
