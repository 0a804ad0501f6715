package core_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"math/big"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func TestEveryAlgorithmVerifiesItsOwnSignatureOnly(t *testing.T) {
	message := []byte("message")
	for _, algorithm := range []core.Algorithm{
		core.ES256, core.ES384, core.Ed25519, core.RS256, core.PS256, core.HS256, core.HS256Truncated,
	} {
		t.Run(string(algorithm), func(t *testing.T) {
			key := kit.Key("k", algorithm)
			signature := kit.Must(key.Sign(message))
			for _, verifier := range []*core.Key{key, key.Precomputed()} {
				if !verifier.Verify(message, signature) {
					t.Error("it refuses its own signature")
				}
				if verifier.Verify([]byte("massage"), signature) {
					t.Error("it accepts an altered message")
				}
				if verifier.Verify(message, signature[1:]) || verifier.Verify(message, nil) {
					t.Error("it accepts an altered signature")
				}
			}
		})
	}
	if kit.Key("", core.PS256).Verify(message, kit.Must(kit.Key("", core.RS256).Sign(message))) {
		t.Error("a PS256 key accepts an RS256 signature of the same material")
	}
}

func TestKeysForOtherJobsNeitherSignNorVerify(t *testing.T) {
	public := kit.Must(core.NewPublicKey("", "", kit.Key("", core.ES256).Public()))
	for _, key := range []*core.Key{kit.Key("", core.PSK), kit.Key("", core.A256GCM), public} {
		if _, err := key.Sign(nil); err == nil || key.Verify(nil, nil) {
			t.Errorf("%v signs or verifies", key)
		}
	}
}

func rsaOfBits(bits uint, exponent int) *rsa.PublicKey {
	n := new(big.Int).Lsh(big.NewInt(1), bits-1)
	return &rsa.PublicKey{N: n.SetBit(n, 0, 1), E: exponent}
}

func TestUnsafePublicKeysAreRefused(t *testing.T) {
	//nolint:staticcheck // only the raw fields can hold a bad point
	offCurve := &ecdsa.PublicKey{Curve: elliptic.P256(), X: big.NewInt(1), Y: big.NewInt(1)}
	nonCanonical := kit.Hex("f0ffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f")
	for _, c := range []struct {
		key       crypto.PublicKey
		algorithm core.Algorithm
		want      string
	}{
		{offCurve, "", "not a point"},
		{kit.Must(ecdsa.GenerateKey(elliptic.P521(), nil)).Public(), "", "neither P-256 nor P-384"},
		{kit.Key("", core.ES256).Public(), core.ES384, "is for ES256"},
		{kit.Key("", core.ES256).Public(), core.HS256, "is for ES256"},
		{ed25519.PublicKey(make([]byte, 32)), "", "small order"},
		{ed25519.PublicKey(make([]byte, 31)), "", "not a point"},
		{ed25519.PublicKey(nonCanonical), "", "not a point"},
		{rsaOfBits(2047, 65537), "", "2047 bits"},
		{rsaOfBits(8193, 65537), "", "8193 bits"},
		{rsaOfBits(2048, 1), "", "exponent"},
		{[]byte("secret"), "", "none of"},
	} {
		t.Run(c.want, func(t *testing.T) {
			_, err := core.NewPublicKey("", c.algorithm, c.key)
			kit.WantError(t, err, c.want)
		})
	}
	for _, bits := range []uint{2048, 8192} {
		if _, err := core.NewPublicKey("", "", rsaOfBits(bits, 65537)); err != nil {
			t.Errorf("%d bits: %v", bits, err)
		}
	}
}

func TestSecretKeysMustFitTheirAlgorithm(t *testing.T) {
	wrongSizes := map[core.Algorithm]int{core.HS256: 31, core.AESCCM: 17, core.A256GCM: 16, "": 15, core.ES256: 32}
	for algorithm, size := range wrongSizes {
		t.Run(string(algorithm), func(t *testing.T) {
			if _, err := core.NewSecretKey("", algorithm, make([]byte, size)); err == nil {
				t.Fatalf("%d bytes were accepted", size)
			}
		})
	}
}

func TestPrintingAKeyShowsNoMaterial(t *testing.T) {
	key := kit.Key("k1", core.HS256)
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		if got := fmt.Sprintf(verb, key); got != `HS256 key "k1"` {
			t.Errorf("%s prints %s", verb, got)
		}
	}
}

func TestThumbprintOfRFC7638(t *testing.T) {
	modulus := kit.Must(b64.Decode("0vx7agoebGcQSuuPiLJXZptN9nndrQmbXEps2aiAFbWhM78LhWx4cbbfAAt" +
		"VT86zwu1RK7aPFFxuhDR1L6tSoc_BJECPebWKRXjBZCiFV4n3oknjhMstn64tZ_2W-5JsGY4Hc5n9yBXArwl93lqt7_" +
		"RN5w6Cf0h4QyQ5v-65YGjQR0_FDW2QvzqY368QQMicAtaSqzs8KJZgnYb9c7d0zgdAZHzu6qMQvRL5hajrn1n91CbOpbISD08q" +
		"NLyrdkt-bFTWhAI4vMQFh6WeZu0fM4lFd2NcRwr3XPksINHaQ-G_xBniIqbw0Ls1jF44-csFCur-kEgU8awapJzKnqDKgw"))
	key := kit.Must(core.NewPublicKey("2011-04-29", "", &rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: 65537}))
	if got := key.JWKThumbprint().String(); got != "NzbLsXh8uDCcd-6MNwXF4W_7noWXFZAfHkxZsRGC9Xs" {
		t.Errorf("got %s", got)
	}
}

func TestConfirmationNeedsEveryMemberToMatch(t *testing.T) {
	key, other := kit.Key("k", core.ES256), kit.Key("k", core.ES256)
	for _, confirmation := range []core.Confirmation{
		{Key: key}, {JWKThumbprint: new(key.JWKThumbprint())}, {COSEThumbprint: new(key.COSEThumbprint())},
	} {
		if !confirmation.Confirms(key) || confirmation.Confirms(other) || confirmation.Confirms(nil) {
			t.Errorf("%+v confirms the wrong keys", confirmation)
		}
	}
	for _, confirmation := range []core.Confirmation{
		{}, {KeyID: "k"}, {Key: key, JWKThumbprint: new(other.JWKThumbprint())},
	} {
		if confirmation.Confirms(key) {
			t.Errorf("%+v confirms a key", confirmation)
		}
	}
}

func TestKeySharesNoMemoryWithItsCaller(t *testing.T) {
	message := []byte("message")
	for _, algorithm := range []core.Algorithm{core.Ed25519, core.ES256, core.RS256} {
		t.Run(string(algorithm), func(t *testing.T) {
			first := kit.Must(core.GenerateKey("", algorithm))
			second := kit.Must(core.GenerateKey("", algorithm))
			callers := kit.Must(x509.ParsePKIXPublicKey(kit.Must(x509.MarshalPKIXPublicKey(first.Public()))))
			key := kit.Must(core.NewPublicKey("", algorithm, callers))
			switch callers := callers.(type) {
			case ed25519.PublicKey:
				copy(callers, second.Public().(ed25519.PublicKey))
			case *ecdsa.PublicKey:
				*callers = *second.Public().(*ecdsa.PublicKey)
			case *rsa.PublicKey:
				callers.N.Set(second.Public().(*rsa.PublicKey).N)
			}
			if key.Precomputed().Verify(message, kit.Must(second.Sign(message))) {
				t.Fatal("the key has become the one that its caller read next")
			}
			if !key.Precomputed().Verify(message, kit.Must(first.Sign(message))) {
				t.Fatal("the key no longer verifies its own signatures")
			}
		})
	}
	t.Run("private Ed25519", func(t *testing.T) {
		callers := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
		key := kit.Must(core.NewPrivateKey("", core.Ed25519, callers))
		clear(callers)
		if !key.Verify(message, kit.Must(key.Sign(message))) {
			t.Fatal("the key was wiped with its caller's copy")
		}
	})
}
