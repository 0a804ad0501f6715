package keyfile

import (
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/localca"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func armour(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func TestKeyFilesOfEveryKind(t *testing.T) {
	ec, big := kit.Key("", core.ES256), kit.Key("", core.RS256)
	spki := kit.Must(x509.MarshalPKIXPublicKey(ec.Public()))
	sec1 := kit.Must(x509.MarshalECPrivateKey(ec.Signer().(*ecdsa.PrivateKey)))
	jwk := string(kit.Must(jwt.MarshalKey(ec)))
	for key, files := range map[*core.Key][]string{
		ec: {
			string(spki),
			armour("PUBLIC KEY", spki),
			jwk,
			"\ufeff" + jwk,
			`{"keys":[` + jwk + `]}`,
			string(kit.Must(cwt.MarshalKey(ec))),
			"  " + strings.ReplaceAll(armour("PUBLIC KEY", spki), "\n", "\r\n  "),
			armour("PRIVATE KEY", kit.Must(x509.MarshalPKCS8PrivateKey(ec.Signer()))),
			armour("EC PARAMETERS", []byte{6, 0}) + armour("EC PRIVATE KEY", sec1),
			"subject=CN=test\n" + armour("CERTIFICATE", kit.Must(localca.NewRoot(ec.Signer(), "test"))),
		},
		big: {
			armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(big.Signer().(*rsa.PrivateKey))),
			armour("RSA PUBLIC KEY", x509.MarshalPKCS1PublicKey(big.Public().(*rsa.PublicKey))),
		},
	} {
		for _, file := range files {
			parsed, err := Parse([]byte(file))
			if err != nil || !parsed.Equal(key) || (parsed.Signer() != nil) != strings.Contains(file, "PRIVATE") {
				t.Errorf("%q: got %v, %v", file, parsed, err)
			}
		}
	}
	for file, want := range map[string]string{
		"":                                    "no P-256",
		armour("PUBLIC KEY", spki)[:80]:       "cut off",
		armour("ENCRYPTED PRIVATE KEY", spki): "openssl pkey",
		`{"keys":[` + jwk + `,` + jwk + `]}`:  "has 2 keys",
		armour("OPENSSH PRIVATE KEY", nil):    "malformed",
		strings.Replace(jwk, `"x"`, `"X"`, 1): "32 bytes",
	} {
		_, err := Parse([]byte(file))
		kit.WantError(t, err, want)
	}
}
