package cwt

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func sampleClaims(key *core.Key) *core.Claims {
	return &core.Claims{
		Subject: "sensor-1", ClientID: "sensor-1", Audience: []string{"edge"}, Scope: core.Scope{"read"},
		Expires: time.Unix(2e9, 0), Confirmation: core.Confirmation{Key: key},
	}
}

func TestIssuedShapeIsThatOfRFC9770(t *testing.T) {
	public, psk := kit.Key("", core.ES256), kit.Key("kid", core.PSK)
	for start, c := range map[string]struct {
		key        *core.Key
		protection core.Protection
	}{
		"d83dd284 46a2012604416b a0":       {public, core.Protection{Signing: kit.Key("k", core.ES256)}},
		"d83dd184 46a2010504416b a0":       {public, core.Protection{Signing: kit.Key("k", core.HS256)}},
		"d83dd083 55a3010a04416b054d":      {psk, core.Protection{Encryption: kit.Key("k", core.AESCCM)}},
		"d83dd083 54a3010104416b054c":      {psk, core.Protection{Encryption: kit.Key("k", core.A128GCM)}},
		"d83dd284 48a20139010004416b a0 5": {public, core.Protection{Signing: kit.Key("k", core.RS256)}},
	} {
		token := kit.Must(Codec{}.Seal(t.Context(), sampleClaims(c.key), c.protection))
		if !strings.HasPrefix(hex.EncodeToString(token), strings.ReplaceAll(start, " ", "")) {
			t.Errorf("%x does not start with %s", token, start)
		}
		if afterProtected := 5 + int(token[4]&0x1f); token[afterProtected] != 0xa0 {
			t.Errorf("%x has an unprotected header", token)
		}
	}
}

func TestSymmetricTokenSurvivesACString(t *testing.T) {
	psk, protection := kit.Key("kid", core.PSK), core.Protection{Encryption: kit.Key("k", core.AESCCM)}
	for range 500 {
		token := kit.Must(Codec{}.Seal(t.Context(), sampleClaims(psk), protection))
		wouldBeCut := bytes.IndexByte(token, 0) >= 0 || bytes.HasSuffix(token, []byte("\n"))
		if wouldBeCut || bytes.Contains(token, psk.Secret()) {
			t.Fatalf("got %x", token)
		}
	}
	_, err := Codec{}.Seal(t.Context(), sampleClaims(psk), core.Protection{Signing: kit.Key("k", core.ES256)})
	kit.WantError(t, err, "no encryption key")
}

func TestGoCOSEVerifiesOurSignatures(t *testing.T) {
	for _, algorithm := range []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.PS256} {
		key := kit.Key("k", algorithm)
		var message cose.Sign1Message
		token := kit.Must(Codec{}.Seal(t.Context(), sampleClaims(key), core.Protection{Signing: key}))
		kit.Check(message.UnmarshalCBOR(token[2:])) // without the CWT tag
		verifier := kit.Must(cose.NewVerifier(cose.Algorithm(algorithmID(algorithm)), key.Public()))
		if err := message.Verify(nil, verifier); err != nil {
			t.Errorf("%s: %v", algorithm, err)
		}
	}
}

// macked builds a COSE_Mac0 by hand, with a valid MAC over any protected header.
func macked(key *core.Key, tags, protected, unprotected string) []byte {
	header := kit.Hex(protected)
	header = append([]byte{0x40 | byte(len(header))}, header...)
	tag := kit.Must(key.Sign(append(append(kit.Hex("84644d414330"), header...), kit.Hex("40 41a0")...)))
	return append(kit.Hex(tags+"84"+hex.EncodeToString(header)+unprotected+"41a0 5820"), tag...)
}

func TestShapesOfOtherIssuers(t *testing.T) {
	key := kit.Key("k", core.HS256)
	for name, token := range map[string][]byte{
		"both tags":       macked(key, "d83dd1", "a10105", "a0"),
		"COSE tag only":   macked(key, "d1", "a10105", "a0"),
		"CWT tag only":    macked(key, "d83d", "a10105", "a0"),
		"no tag":          macked(key, "", "a10105", "a0"),
		"unprotected kid": macked(key, "d1", "a10105", "a104416b"),
		"kid as text":     macked(key, "d1", "a10105", "a104616b"),
		"base64url":       []byte(b64.Encode(macked(key, "d83dd1", "a10105", "a0"))),
	} {
		t.Run(name, func(t *testing.T) {
			_, err := Codec{}.Open(t.Context(), token, kit.Ring("as", key))
			if err != nil || !(Codec{}).Recognizes(token) {
				t.Errorf("not read, or not recognized: %v", err)
			}
		})
	}
}

func TestFullySpecifiedAlgorithmsOfRFC9864(t *testing.T) {
	for id, algorithm := range map[string]core.Algorithm{"28": core.ES256, "32": core.Ed25519} {
		key := kit.Key("", algorithm)
		signature := kit.Must(key.Sign(append([]byte("\x84\x6aSignature1"), kit.Hex("43a101"+id+"40 41a0")...)))
		token := append(kit.Hex("d284 43a101"+id+"a0 41a0 5840"), signature...)
		if _, err := (Codec{}).Open(t.Context(), token, kit.Ring("as", key)); err != nil {
			t.Errorf("%s: %v", algorithm, err)
		}
	}
}

func TestBadEnvelopes(t *testing.T) {
	key := kit.Key("k", core.HS256)
	valid := macked(key, "d1", "a10105", "a0")
	shortMAC := slices.Concat(macked(key, "d1", "a10104", "a0")[:9], kit.Hex("48 0000000000000000"))
	for hint, token := range map[string][]byte{
		"does not verify":      macked(kit.Key("k", core.HS256), "d1", "a10105", "a0"),
		"'x' is unknown":       macked(key, "d1", "a10105", "a1044178"),
		"not for the token's":  shortMAC,
		"does not fit":         macked(key, "d2", "a10105", "a0"),
		"tag 61 is none":       macked(key, "d83dd83dd1", "a10105", "a0"),
		"alg is missing":       macked(key, "d1", "a104416b", "a0"),
		"alg 6 is not":         macked(key, "d1", "a10106", "a0"),
		"stands in both":       macked(key, "d1", "a10105", "a10105"),
		"duplicate map key":    macked(key, "d1", "a201050105", "a0"),
		"crit":                 macked(key, "d1", "a2010502811863", "a0"),
		"Partial IV":           macked(key, "d1", "a10105", "a1064101"),
		"extraneous data":      append(valid[:len(valid):len(valid)], 0),
		"unexpected EOF":       valid[:len(valid)-1],
		"must be a byte":       kit.Hex("d184 43a10105 a0 f6 40"),
		"three or four items":  kit.Hex("d180"),
		"not base64url withou": []byte(b64.Encode(valid) + "="),
	} {
		_, err := Codec{}.Open(t.Context(), token, kit.Ring("as", key))
		kit.WantRefusal(t, err, core.InvalidToken, hint)
	}
}

func TestBadClaims(t *testing.T) {
	const (
		symmetric = "a2 0104 2050 0102030405060708090a0b0c0d0e0f10"
		zeros     = "5820 0000000000000000000000000000000000000000000000000000000000000000"
	)
	public := hex.EncodeToString(kit.Must(MarshalKey(kit.Key("", core.ES256))))
	for hint, claims := range map[string]string{
		"exp must be a number":          "a1 04 6131",
		"exp is out of range":           "a1 04 f97e00",
		"nbf is out of range":           "a1 05 20",
		"aud must be a text":            "a1 03 8101",
		"scope must be a text":          "a1 09 01",
		"must be AIF":                   "a1 09 4101",
		"duplicate map key":             "a2 0401 0402",
		"not a CBOR map":                "80",
		"symmetric key in clear":        "a1 08 a1 01" + symmetric,
		"two keys":                      "a1 08 a2 01" + public + "02 80",
		"no member":                     "a1 08 a1 1863 00",
		"ckt must be":                   "a1 08 a1 05 4101",
		"not for the token's algorithm": "a1 08 a1 02 83 43a1010a a0 40",
		"holds a private key":           "a1 08 a1 01 a5" + public[2:] + "23" + zeros,
		"not a point":                   "a1 08 a1 01 a4 0102 2001 21" + zeros + "22" + zeros,
		"32 bytes each":                 "a1 08 a1 01 a4 0102 2001 214101 224101",
		"crv must be an integer":        "a1 08 a1 01 a2 0102 20 65502d323536",
		"small order":                   "a1 08 a1 01 a3 0101 2006 21" + zeros,
		"key's alg is not support":      "a1 08 a1 01 a5" + public[2:] + "03 3823",
	} {
		_, err := openClaims(t, kit.Hex(claims))
		kit.WantRefusal(t, err, core.InvalidToken, hint)
	}
}

func TestLayersMustShareTheirIssuer(t *testing.T) {
	signer, shared := kit.Key("s", core.ES256), kit.Key("e", core.AESCCM)
	token := kit.Must(encrypt0(kit.Must(sign1([]byte{0xa0}, signer)), shared))
	ring := kit.Ring("one", shared)
	ring.Trust("another", signer)
	_, err := Codec{}.Open(t.Context(), token, ring)
	kit.WantRefusal(t, err, core.InvalidToken, "'s' is unknown")
	if _, err := (Codec{}).Open(t.Context(), token, kit.Ring("one", shared, signer)); err != nil {
		t.Error(err)
	}
}

// Without kid and alg, MarshalKey writes exactly the input of RFC 9679's hash.
func TestKeysRoundTripAndAgreeWithTheirThumbprints(t *testing.T) {
	for _, algorithm := range []core.Algorithm{core.ES256, core.ES384, core.Ed25519, core.RS256, core.HS256, core.PSK} {
		for range 300 { // one coordinate in 256 starts with a zero
			key := kit.Key("", algorithm)
			encoded := kit.Must(MarshalKey(key))
			parsed, err := ParseKey(encoded)
			isHashInput := key.COSEThumbprint() == sha256.Sum256(encoded)
			if err != nil || !parsed.Equal(key) || parsed.Algorithm() != algorithm || !isHashInput {
				t.Fatalf("%x: got %v, %v", encoded, parsed, err)
			}
		}
	}
}

func TestCompressedPoint(t *testing.T) {
	key := kit.Key("", core.ES256)
	encoded := kit.Must(MarshalKey(key))
	sign := 0xf4 + encoded[len(encoded)-1]&1
	if parsed, err := ParseKey(append(encoded[:len(encoded)-34], sign)); err != nil || !parsed.Equal(key) {
		t.Errorf("got %v, %v", parsed, err)
	}
}

func FuzzOpen(f *testing.F) {
	key := kit.Must(core.NewSecretKey("k", core.HS256, make([]byte, 32)))
	f.Add(macked(key, "d83dd1", "a10105", "a0"))
	f.Add(kit.Must(encodeClaims(sampleClaims(kit.Key("", core.ES256)), nil, false)))
	f.Fuzz(func(t *testing.T, data []byte) {
		// As a token, and as the claims of one whose MAC holds.
		for _, token := range [][]byte{data, kit.Must(mac0(data, key))} {
			if _, err := (Codec{}).Open(t.Context(), token, kit.Ring("as", key)); err != nil {
				kit.WantRefusal(t, err, core.InvalidToken, "")
			}
		}
	})
}
