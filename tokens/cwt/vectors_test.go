package cwt

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"crypto/elliptic"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// A vector is a file of the COSE working group's examples.
type vector struct {
	Fail  bool
	Input struct {
		Plaintext                                    string
		PlaintextHex                                 string `json:"plaintext_hex"`
		Sign0, Mac0, Encrypted, Sign, Mac, Enveloped *vectorLayer
	}
	Intermediates struct {
		AAD     string `json:"AAD_hex"`
		ToMac   string `json:"ToMac_hex"`
		Signers []struct {
			ToBeSigned string `json:"ToBeSign_hex"`
		}
	}
	Output struct{ CBOR string }
}

type vectorLayer struct {
	Protected, Unprotected struct{ Alg string }
	Unsent                 struct {
		IV string `json:"IV_hex"`
	}
	External            string
	Key                 map[string]string
	Signers, Recipients []*vectorLayer
}

var vectorAlgorithms = map[string]core.Algorithm{
	"ES256":              core.ES256,
	"ES384":              core.ES384,
	"EdDSA":              core.Ed25519,
	"HS256":              core.HS256,
	"HS256/64":           core.HS256Truncated,
	"AES-CCM-16-128/64":  core.AESCCM,
	"AES-CCM-16-128/128": core.AESCCM128,
	"AES-CCM-16-256/128": core.AESCCM256,
	"A128GCM":            core.A128GCM,
	"A192GCM":            core.A192GCM,
	"A256GCM":            core.A256GCM,
}

// key returns nil if the vector's algorithm is not one of ours.
func (l *vectorLayer) key() *core.Key {
	if len(l.Signers) > 0 {
		return l.Signers[0].key()
	}
	jwk := l.Key
	if len(l.Recipients) > 0 {
		jwk = l.Recipients[0].Key
	}
	member := func(name string) []byte {
		return append(kit.Must(b64.Decode(jwk[name])), kit.Hex(jwk[name+"_hex"])...)
	}
	switch algorithm := vectorAlgorithms[cmp.Or(l.Protected.Alg, l.Unprotected.Alg)]; {
	case algorithm == "" || jwk["crv"] == "Ed448":
		return nil
	case algorithm == core.Ed25519:
		return kit.Must(core.NewPublicKey("", algorithm, ed25519.PublicKey(member("x")))).Precomputed()
	case algorithm.IsSignature():
		curve := map[string]elliptic.Curve{"P-256": elliptic.P256(), "P-384": elliptic.P384()}[jwk["crv"]]
		public := kit.Must(codec.ECPoint(curve, member("x"), member("y")))
		return kit.Must(core.NewPublicKey("", algorithm, public)).Precomputed()
	default:
		return kit.Must(core.NewSecretKey("", algorithm, member("k")))
	}
}

// primitiveHolds checks the signature, MAC or ciphertext of a message with
// several signers or recipients, which is no structure for a token here.
func (v *vector) primitiveHolds(key *core.Key, plaintext []byte) bool {
	_, content, _ := strictcbor.Value(kit.Hex(v.Output.CBOR)).Tag()
	parts, _ := content.Array()
	var read strictcbor.Reader
	switch {
	case v.Input.Sign != nil:
		signers, _ := parts[3].Array()
		signer, _ := signers[0].Array()
		return key.Verify(kit.Hex(v.Intermediates.Signers[0].ToBeSigned), read.Bytes("", signer[2]))
	case v.Input.Mac != nil:
		return key.Verify(kit.Hex(v.Intermediates.ToMac), read.Bytes("", parts[3]))
	}
	iv := kit.Hex(v.Input.Enveloped.Unsent.IV)
	if len(iv) == 0 {
		iv = read.Bytes("", kit.Must(strictcbor.Map[map[int]strictcbor.Value](parts[1]))[5])
	}
	aead := kit.Must(cosemsg.NewAEAD(algorithmID(key.Algorithm()), key.Secret()))
	opened, err := aead.Open(nil, iv, read.Bytes("", parts[2]), kit.Hex(v.Intermediates.AAD))
	return err == nil && bytes.Equal(opened, plaintext)
}

func TestCOSEWorkingGroupVectors(t *testing.T) {
	var passed, mustFail, otherAlgorithm int
	for _, file := range kit.Vectors(t, "cose-examples/*/*.json") {
		var v vector
		kit.Check(json.Unmarshal(kit.Must(os.ReadFile(file)), &v))
		single := cmp.Or(v.Input.Sign0, v.Input.Mac0, v.Input.Encrypted)
		input := cmp.Or(single, v.Input.Sign, v.Input.Mac, v.Input.Enveloped)
		plaintext := append([]byte(v.Input.Plaintext), kit.Hex(v.Input.PlaintextHex)...)
		key, ring := input.key(), new(core.Keyring)
		if key != nil {
			ring.Trust("as", key)
		}
		opened, err := openLayer(t.Context(), kit.Hex(v.Output.CBOR), kit.Hex(input.External), codec.Trust{Keys: ring})
		holds := err == nil && bytes.Equal(opened.content, plaintext)
		if (key == nil || single == nil || v.Fail) && err == nil {
			t.Errorf("%s opens as a token", filepath.Base(file))
		}
		if key != nil && single == nil {
			holds = v.primitiveHolds(key, plaintext)
		}
		switch {
		case key == nil:
			otherAlgorithm++
		case holds == v.Fail:
			t.Errorf("%s: holds is %v (%v)", filepath.Base(file), holds, err)
		case v.Fail:
			mustFail++
		default:
			passed++
		}
	}
	if passed != 39 || mustFail != 22 || otherAlgorithm != 22 {
		t.Errorf("%d passed, %d failed as they must, and %d are for other algorithms", passed, mustFail, otherAlgorithm)
	}
}
