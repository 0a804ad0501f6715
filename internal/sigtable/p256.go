package sigtable

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"math/big"
	"sync"
)

// p256Constants is what all keys share, the generator's table (192 KiB) above all.
type p256Constants struct {
	prime, order *big.Int
	orderLimbs   [4]uint64
	generator    *combTable[affine]
}

var p256Shared = sync.OnceValue(func() *p256Constants {
	params := elliptic.P256().Params()
	generator := jacobian{newElement(limbsOf(params.Gx)), newElement(limbsOf(params.Gy)), elementOne}
	return &p256Constants{
		prime:      params.P,
		order:      params.N,
		orderLimbs: limbsOf(params.N),
		generator:  p256.newTable(generator, shape{teeth: 11, combs: 3, spacing: 8}),
	}
})

func limbsOf(n *big.Int) [4]uint64 {
	var b [32]byte
	return bigEndianLimbs(n.FillBytes(b[:]))
}

type p256Table struct{ key *combTable[affine] }

func newP256Table(key *ecdsa.PublicKey, s shape) Table {
	point, err := key.Bytes() // fails for a point that is off the curve
	if err != nil {
		return nil
	}
	base := jacobian{newElement(bigEndianLimbs(point[1:33])), newElement(bigEndianLimbs(point[33:])), elementOne}
	return p256Table{p256.newTable(base, s)}
}

func (t p256Table) Verify(message, signature []byte) bool {
	return t.verifyDigest(sha256.Sum256(message), signature)
}

// verifyDigest follows FIPS 186-5 §6.4.2.
func (t p256Table) verifyDigest(digest [32]byte, signature []byte) bool {
	if len(signature) != 64 {
		return false
	}
	shared := p256Shared()
	var r, s, u1, u2 big.Int
	r.SetBytes(signature[:32])
	s.SetBytes(signature[32:])
	if r.Sign() == 0 || s.Sign() == 0 || r.Cmp(shared.order) >= 0 || s.Cmp(shared.order) >= 0 {
		return false
	}
	s.ModInverse(&s, shared.order)
	u1.Mod(u1.Mul(u1.SetBytes(digest[:]), &s), shared.order)
	u2.Mod(u2.Mul(&r, &s), shared.order)

	point := p256.sum([2]term[affine]{
		shared.generator.times(limbsOf(&u1), shared.orderLimbs),
		t.key.times(limbsOf(&u2), shared.orderLimbs),
	})
	if point.z.isZero() {
		return false
	}
	// r is x mod n, so x is r or r + n. Comparing r·z² with the projective
	// x saves an inversion.
	var zz element
	zz.square(&point.z)
	for ; r.Cmp(shared.prime) < 0; r.Add(&r, shared.order) {
		x := newElement(limbsOf(&r))
		x.mul(&x, &zz)
		if x == point.x {
			return true
		}
	}
	return false
}
