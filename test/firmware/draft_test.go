package firmware_test

import (
	"crypto/aes"
	"math/rand/v2"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/pion/dtls/v3/pkg/crypto/ccm"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// The labels of COSE headers, of claims, and of the members of cnf.
const (
	labelAlg, labelCrit, labelKID, labelIV, labelPartialIV = 1, 2, 4, 5, 6

	iss, sub, aud, exp, nbf, iat, cti, cnf, scope, cnonce, exi = 1, 2, 3, 4, 5, 6, 7, 8, 9, 39, 40

	cnfKey, cnfKID, cnfOSC, cnfThumbprint = 1, 3, 4, 5
)

// raw is CBOR that is written as it is, even if it is not valid.
type raw []byte

func hex(digits string) raw { return kit.Hex(digits) }

// A cborMap has keys and values in turn. It keeps their order, and may repeat a key.
type cborMap []any

func (m cborMap) index(key any) int {
	for i := 0; i < len(m); i += 2 {
		if m[i] == key {
			return i
		}
	}
	return -1
}

func (m cborMap) get(key any) any { return m[m.index(key)+1] }

func (m *cborMap) set(key, value any) {
	if i := m.index(key); i >= 0 {
		(*m)[i+1] = value
		return
	}
	*m = append(*m, key, value)
}

func (m *cborMap) remove(key any) {
	if i := m.index(key); i >= 0 {
		*m = slices.Delete(*m, i, i+2)
	}
}

func encode(value any) []byte {
	switch value := value.(type) {
	case raw:
		return value
	case cborMap:
		return encodeAll(0xa0+byte(len(value)/2), value)
	case []any:
		return encodeAll(0x80+byte(len(value)), value)
	}
	return kit.Must(cbor.Marshal(value))
}

func encodeAll(head byte, items []any) []byte {
	out := []byte{head}
	for _, item := range items {
		out = append(out, encode(item)...)
	}
	return out
}

// A draft is a token before it is encrypted. It is made with none of the product's code.
type draft struct {
	random    *rand.Rand
	now       int
	algorithm int
	key, iv   []byte

	tags                           raw
	protected, unprotected, claims cborMap
	// These change the encoded claims before encryption, the three items after it, and last the whole token.
	changeClaims, changeToken func([]byte) []byte
	changeItems               func(items []any) any
}

func (d *draft) bytes(length int) []byte {
	out := make([]byte, length)
	for i := range out {
		out[i] = byte(d.random.Uint32())
	}
	return out
}

func pick[T any](d *draft, choices ...T) T { return choices[d.random.IntN(len(choices))] }

func same(data []byte) []byte { return data }

// newDraft returns a valid token for the audience "lamp". It has no dates if there is a nonce.
func newDraft(random *rand.Rand, now, algorithm int, keyID, key, nonce []byte) *draft {
	d := &draft{random: random, now: now, algorithm: algorithm, key: key, changeClaims: same, changeToken: same}
	d.changeItems = func(items []any) any { return items }
	d.iv = d.bytes(13)
	d.tags = pick(d, hex("d83d d0"), hex("d0"))
	d.protected = cborMap{labelAlg, algorithm, labelKID, keyID, labelIV, d.iv}
	lifetime := 1 + random.IntN(100_000)
	if nonce != nil {
		d.claims = cborMap{cnonce, nonce, exi, lifetime, cti, append([]byte("lamp\x00"), d.bytes(4)...)}
	} else {
		d.claims = cborMap{exp, now + lifetime, iat, now - random.IntN(1000), cti, d.bytes(8)}
	}
	confirmation := pick(d,
		cborMap{cnfOSC, cborMap{0, d.bytes(8), 2, d.bytes(16), 5, []byte{}}},
		cborMap{cnfOSC, cborMap{0, d.bytes(1), 2, d.bytes(32), 5, d.bytes(8), 6, d.bytes(2)}},
		cborMap{cnfKey, cborMap{1, 4, 2, d.bytes(8), -1, d.bytes(16)}},
		cborMap{cnfKID, d.bytes(8)},
	)
	d.claims = append(d.claims, sub, "sensor-1", aud, "lamp", cnf, confirmation, scope, d.scope())
	return d
}

// scope returns words or AIF.
func (d *draft) scope() any {
	words := pick(d, "read", "write", "reader", "rea", "read write", "Read")
	var aif []any
	for range 1 + d.random.IntN(3) {
		path := pick(d, paths...)
		words += " " + pick(d, methods...) + ":" + path
		aif = append(aif, []any{path, 1 + d.random.IntN(127)})
	}
	return pick[any](d, words, encode(aif))
}

// token encrypts the encoded claims.
func (d *draft) token(claims []byte) []byte {
	tagSize := 16
	if d.algorithm == 10 {
		tagSize = 8
	}
	protected := encode(d.protected)
	aead := kit.Must(ccm.NewCCM(kit.Must(aes.NewCipher(d.key)), tagSize, len(d.iv)))
	ciphertext := aead.Seal(nil, d.iv, claims, encode([]any{"Encrypt0", protected, []byte{}}))
	return d.changeToken(slices.Concat(d.tags, encode(d.changeItems([]any{protected, d.unprotected, ciphertext}))))
}
