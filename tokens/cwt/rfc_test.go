package cwt

import (
	"reflect"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// The keys of RFC 8392 A.2. The hex of A.2.2 says alg 10 where its text, and
// every use of it, says 4.
func rfc8392Keys() *core.Keyring {
	return kit.Ring("coap://as.example.com",
		kit.Must(ParseKey(kit.Hex("a42050231f4c4d4d3051fdc2ec0a3851d5b3830104024c53796d6d6574726963313238030a"))),
		kit.Must(ParseKey(kit.Hex(`a4205820403697de87af64611c1d32a05dab0fe1fcb715a86ab435f1ec99192d
			795693880104024c53796d6d65747269633235360304`))),
		kit.Must(ParseKey(kit.Hex(`a622582060f7f1a780d8a783bfb7a2dd6b2796e8128dbbcef9d3d168db9529971a36e7b9
			215820143329cce7868e416927599cf65a34f3ce2ffda55a7eca69ed8919a394d42f0f
			2001010202524173796d6d657472696345434453413235360326`))).Precomputed())
}

const rfc8392Claims = `a70175636f61703a2f2f61732e6578616d706c652e636f6d02656572696b7703
	7818636f61703a2f2f6c696768742e6578616d706c652e636f6d041a5612aeb0051a5610d9f0061a5610d9f007420b71`

func TestExamplesOfRFC8392(t *testing.T) {
	want := core.Claims{
		Issuer:    "coap://as.example.com",
		Subject:   "erikw",
		ClientID:  "erikw",
		Audience:  []string{"coap://light.example.com"},
		Expires:   time.Unix(1444064944, 0),
		NotBefore: time.Unix(1443944944, 0),
		IssuedAt:  time.Unix(1443944944, 0),
		ID:        "C3E", // h'0b71'
	}
	for name, c := range map[string]struct {
		token  string
		claims core.Claims
	}{
		"A.3 signed": {`d28443a10126a104524173796d6d657472696345434453413235365850` + rfc8392Claims + `5840
			5427c1ff28d23fbad1f29c4c7c6a555e601d6fa29f9179bc3d7438bacaca5acd
			08c8d4d4f96131680c429a01f85951ecee743a52b9b63632c57209120e1c9e30`, want},
		"A.4 MACed": {`d83dd18443a10104a1044c53796d6d65747269633235365850` + rfc8392Claims +
			`48093101ef6d789200`, want},
		"A.5 encrypted": {`d08343a1010aa2044c53796d6d6574726963313238054d99a0d7846e762c49ff
			e8a63e0b5858b918a11fd81e438b7f973d9e2e119bcb22424ba0f38a80f27562
			f400ee1d0d6c0fdb559c02421fd384fc2ebe22d7071378b0ea7428fff157444d
			45f7e6afcda1aae5f6495830c58627087fc5b4974f319a8707a635dd643b`, want},
		"A.6 nested": {`d08343a1010aa2044c53796d6d6574726963313238054d4a0694c0e69ee6b595
			6655c7b258b7f6b0914f993de822cc47e5e57a188d7960b528a747446fe12f0e
			7de05650dec74724366763f167a29c002dfd15b34d8993391cf49bc91127f545
			dba8703d66f5b7f1ae91237503d371e6333df9708d78c4fb8a8386c8ff09dc49
			af768b23179deab78d96490a66d5724fb33900c60799d9872fac6da3bdb89043
			d67c2a05414ce331b5b8f1ed8ff7138f45905db2c4d5bc8045ab372bff142631
			610a7e0f677b7e9b0bc73adefdcee16d9d5d284c616abeab5d8c291ce0`, want},
		"A.7 float": {`d18443a10104a1044c53796d6d65747269633235364ba106fb41d584367c20000048b8816f34c0542892`,
			core.Claims{IssuedAt: time.Unix(1443944944, 5e8)}},
	} {
		token, err := Codec{}.Open(t.Context(), kit.Hex(c.token), rfc8392Keys())
		if err != nil || !reflect.DeepEqual(token.Claims, c.claims) {
			t.Errorf("%s: got %+v, %v", name, token, err)
		}
	}
}

// openClaims signs a claims set as it stands, and opens the result.
func openClaims(t *testing.T, claims []byte, keys ...*core.Key) (*core.Token, error) {
	t.Helper()
	signer := kit.Key("signer", core.ES256)
	return Codec{}.Open(t.Context(), kit.Must(sign1(claims, signer)), kit.Ring("as", append(keys, signer)...))
}

func TestExamplesOfRFC8747(t *testing.T) {
	const x = "d7cc072de2205bdc1537a543d53c60a6acb62eccd890c7fa27c9e354089bbe13"
	const y = "f95e1d4b851a2cc80fff87d8e23f22afb725d535e515d020731e79a3b4e47120"
	coseKey := "a4 0102 2001 215820" + x + "225820" + y
	token, err := openClaims(t, kit.Hex("a1 08 a1 01"+coseKey))
	if err != nil || string(kit.Must(MarshalKey(token.Claims.Confirmation.Key))) != string(kit.Hex(coseKey)) {
		t.Errorf("§3.2: got %+v, %v", token, err)
	}

	shared := kit.Must(core.NewSecretKey("", core.AESCCM, kit.Hex("6162630405060708090a0b0c0d0e0f10")))
	token, err = openClaims(t, kit.Hex(`a1 08 a1 02 83 43a1010a a1054d636898994FF0EC7BFCF6D3F95B 5830
		0573318A3573EB983E55A7C2F06CADD0796C9E584F1D0E3EA8C5B052592A8B2694BE9654F0431F38D5BBC8049FA7F13F`), shared)
	secret := kit.Hex("6684523ab17337f173500e5728c628547cb37dfe68449c65f885d1b73b49eae1")
	want := kit.Must(core.NewSecretKey("", core.HS256, secret))
	if err != nil || !token.Claims.Confirmation.Key.Equal(want) ||
		token.Claims.Confirmation.Key.Algorithm() != core.HS256 {
		t.Errorf("§3.3: got %+v, %v", token, err)
	}

	token, err = openClaims(t, kit.Hex("a1 08 a1 03 50 dfd1aa976d8d4575a0fe34b96de2bfad"))
	if err != nil || token.Claims.Confirmation.KeyID != string(kit.Hex("dfd1aa976d8d4575a0fe34b96de2bfad")) {
		t.Errorf("§3.4: got %+v, %v", token, err)
	}
}

func TestExamplesOfRFC9679(t *testing.T) {
	key := kit.Must(ParseKey(kit.Hex(`A50102200121582065EDA5A12577C2BAE829437FE338701A10AAA375E1BB5B5DE108DE439C08551D
		2258201E52ED75701163F7F9E40DDF9F341B3DC9BA860AF7E0CA7CA7E9EECD0084D19C
		025820496BD8AFADF307E5B08C64B0421BF9DC01528A344A43BDA88FADD1669DA253EC`)))
	if got := key.COSEThumbprint().String(); got != "SWvYr63zB-WwjGSwQhv53AFSijRKQ72oj63RZp2iU-w" {
		t.Errorf("§6: got %s", got)
	}
	const thumbprint = "496bd8afadf307e5b08c64b0421bf9dc01528a344a43bda88fadd1669da253ec"
	token, err := openClaims(t, kit.Hex("a1 08 a1 05 5820"+thumbprint))
	if err != nil || !token.Claims.Confirmation.Confirms(key) {
		t.Errorf("§5.6: got %+v, %v", token, err)
	}
}
