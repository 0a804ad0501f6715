package sigtable

import (
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/binary"
	"sync"

	"filippo.io/edwards25519"
)

// ed25519Order is 2^252 + 27742317777372353535851937790883648493 (RFC 8032 §5.1).
var ed25519Order = [4]uint64{0x5812631a5cf5d3ed, 0x14def9dea2f79cd6, 0, 0x1000000000000000}

var ed25519Generator = sync.OnceValue(func() *combTable[niels] {
	return edwards.newTable(newExtended(edwards25519.NewGeneratorPoint()), Large.shape())
})

type ed25519Table struct {
	encodedKey [ed25519.PublicKeySize]byte
	negatedKey *combTable[niels]
}

func newEd25519Table(key ed25519.PublicKey, s shape) Table {
	point, err := new(edwards25519.Point).SetBytes(key)
	if err != nil || !hasPrimeOrder(point) {
		return nil
	}
	return &ed25519Table{
		encodedKey: [ed25519.PublicKeySize]byte(key),
		negatedKey: edwards.newTable(newExtended(point.Negate(point)), s),
	}
}

// hasPrimeOrder is true of every honest key. The comb takes scalars modulo the
// group order, which would change the verdict for a key with a torsion part.
func hasPrimeOrder(point *edwards25519.Point) bool {
	one, err := edwards25519.NewScalar().SetCanonicalBytes(append([]byte{1}, make([]byte, 31)...))
	if err != nil {
		return false
	}
	orderLessOne := edwards25519.NewScalar().Negate(one)
	product := new(edwards25519.Point).VarTimeDoubleScalarBaseMult(orderLessOne, point, edwards25519.NewScalar())
	return product.Add(product, point).Equal(edwards25519.NewIdentityPoint()) == 1
}

// Verify follows RFC 8032 §5.1.7 without the cofactor, as crypto/ed25519 does.
func (t *ed25519Table) Verify(message, signature []byte) bool {
	if len(signature) != ed25519.SignatureSize {
		return false
	}
	encodedR, encodedS := signature[:32], signature[32:]
	var s, k edwards25519.Scalar
	if _, err := s.SetCanonicalBytes(encodedS); err != nil {
		return false
	}
	hash := sha512.New()
	hash.Write(encodedR)
	hash.Write(t.encodedKey[:])
	hash.Write(message)
	var digest [sha512.Size]byte
	if _, err := k.SetUniformBytes(hash.Sum(digest[:0])); err != nil {
		return false
	}
	point := edwards.sum([2]term[niels]{
		ed25519Generator().times(littleEndianLimbs(encodedS), ed25519Order),
		t.negatedKey.times(littleEndianLimbs(k.Bytes()), ed25519Order),
	})
	return point.encode() == littleEndianLimbs(encodedR)
}

func littleEndianLimbs(b []byte) (limbs [4]uint64) {
	for i := range limbs {
		limbs[i] = binary.LittleEndian.Uint64(b[8*i:])
	}
	return limbs
}
