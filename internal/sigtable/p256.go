package sigtable

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/sha256"
	"math/big"
	"sync"
)

var (
	p256Order   = [4]uint64{0xf3b9cac2fc632551, 0xbce6faada7179e84, 0xffffffffffffffff, 0xffffffff00000000}
	p256Scalars = newModulus(p256Order)
)

// p256Generator is the table that all keys share, of 192 KiB.
var p256Generator = sync.OnceValue(func() *combTable[affine] {
	params := elliptic.P256().Params()
	generator := jacobian{newElement(limbsOf(params.Gx)), newElement(limbsOf(params.Gy)), elementOne}
	return p256.newTable(generator, shape{teeth: 11, combs: 3, spacing: 8})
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
	r, s := bigEndianLimbs(signature[:32]), bigEndianLimbs(signature[32:])
	if r == [4]uint64{} || s == [4]uint64{} || !isBelow(r, p256Order) || !isBelow(s, p256Order) {
		return false
	}
	u1, u2 := p256Scalars.divideBoth(bigEndianLimbs(digest[:]), r, s)
	point := p256.sum([2]term[affine]{p256Generator().times(u1, p256Order), t.key.times(u2, p256Order)})
	if point.z.isZero() {
		return false
	}

	// r is x mod n, so x is r, or r + n if that is below p. Comparing x·z² with the projective x saves an inversion.
	var zz element
	zz.square(&point.z)
	isX := func(candidate element) bool {
		candidate = newElement(candidate)
		candidate.mul(&candidate, &zz)
		return candidate == point.x
	}
	beyond := element(r)
	beyond.add(&beyond, (*element)(&p256Order))
	return isX(r) || !isBelow(beyond, p256Order) && isX(beyond)
}
