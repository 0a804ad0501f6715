package keyfile

import (
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const cleanCredentials = "{\n\"client_id\": \"a\",\n\"client_secret\": \"s3cret\"\n}\n"

func readSecret(t *testing.T, content string) (string, error) {
	var credentials struct {
		Secret string `json:"client_secret"`
	}
	err := ReadJSON(kit.File(t, []byte(content)), &credentials)
	return credentials.Secret, err
}

func TestCredentialsAsPeopleSaveThemAreRead(t *testing.T) {
	for name, content := range map[string]string{
		"code fence": "```json\n" + cleanCredentials + "```\n",
		"comment":    "// line 4\n" + cleanCredentials,
		"two marks":  "\ufeff\ufeff" + cleanCredentials,
		"DOS":        cleanCredentials + "\x1a",
		"UTF-32":     "\x00\x00\xfe\xff" + strings.Replace(cleanCredentials, "", "\x00\x00\x00", len(cleanCredentials)),
	} {
		t.Run(name, func(t *testing.T) {
			if secret, err := readSecret(t, content); err != nil || secret != "s3cret" {
				t.Fatalf("got %q, %v", secret, err)
			}
		})
	}
}

func TestMalformedCredentialsAreRefusedWithTheCause(t *testing.T) {
	change := func(old, replacement string) string { return strings.Replace(cleanCredentials, old, replacement, 1) }
	for cause, content := range map[string]string{
		"line 4: JSON allows no comma":  change(`t"`+"\n", `t",`+"\n"),
		"line 2: a typographic quote":   change(`"a"`, "“a”"),
		"line 2: a no-break space":      change(" ", "\u00a0"),
		"line 2: JSON needs double":     change(`"a"`, "'a'"),
		"line 2: a comment must":        change(",", ", // old"),
		"line 3: a value is broken":     change("s3c", "s3c\n"),
		"was cut off":                   change("}", ""),
		"line 5: more text follows":     cleanCredentials + cleanCredentials,
		"it is not a JSON object":       "client_id  a\nclient_secret  s3cret\n",
		"twice, in different letter":    change("client_id", "Client_Secret"),
		"are credentials for firmware;": string(kit.Must(cbor.Marshal(map[string]string{"client_id": "a"}))),
	} {
		t.Run(cause, func(t *testing.T) {
			_, err := readSecret(t, content)
			kit.WantError(t, err, cause)
			if strings.Contains(err.Error(), "s3c") {
				t.Fatalf("the secret is quoted: %v", err)
			}
		})
	}
	if _, err := readSecret(t, cleanCredentials); err != nil {
		t.Fatal(err)
	}
}

func TestCommentHidesNoKeyOfAResourceServer(t *testing.T) {
	jwk := func() string { return string(kit.Must(jwt.MarshalKey(kit.Key("k", core.HS256)))) }
	keys, err := ParseAll([]byte("// lamp\n" + `{"key":` + jwk() + `,"mac_key":` + jwk() + "}"))
	if err != nil || len(keys) != 2 {
		t.Fatalf("got %v, %v", keys, err)
	}
}

func TestJWKFileMayHaveAShortOrPaddedCoordinate(t *testing.T) {
	key := keyWithZeroAt(1)
	point := pointOf(key)
	for name, x := range map[string]string{
		"31 bytes": b64.Encode(point[2:33]),
		"padded":   b64.Encode(point[1:33]) + "=",
	} {
		t.Run(name, func(t *testing.T) {
			jwk := `{"kty":"EC","crv":"P-256","x":"` + x + `","y":"` + b64.Encode(point[33:]) + `"}`
			wantKey(t, jwk, key)
			if keys, err := ParseAll([]byte(`{"keys":[` + jwk + `]}`)); err != nil || !keys[0].Equal(key) {
				t.Fatalf("got %v, %v", keys, err)
			}
		})
	}
}
