package sigtable

import (
	"encoding/binary"
	"math/bits"
)

// An element is a member of the P-256 field in Montgomery form, x·2^256 mod p.
// It is always below p, so == compares values. Limbs are little-endian.
type element [4]uint64

// p = 2^256 − 2^224 + 2^192 + 2^96 − 1. Its third limb is zero.
const (
	p0 = 0xffffffffffffffff
	p1 = 0x00000000ffffffff
	p3 = 0xffffffff00000001
)

var (
	elementOne = element{1, 0xffffffff00000000, 0xffffffffffffffff, 0x00000000fffffffe}
	// montgomerySquare is 2^512 mod p.
	montgomerySquare = element{3, 0xfffffffbffffffff, 0xfffffffffffffffe, 0x00000004fffffffd}
)

// bigEndianLimbs reads 32 bytes.
func bigEndianLimbs(b []byte) [4]uint64 {
	return [4]uint64{
		binary.BigEndian.Uint64(b[24:]), binary.BigEndian.Uint64(b[16:]),
		binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint64(b),
	}
}

// newElement takes a number below p.
func newElement(limbs [4]uint64) element {
	z := element(limbs)
	z.mul(&z, &montgomerySquare)
	return z
}

func (z *element) isZero() bool { return z[0]|z[1]|z[2]|z[3] == 0 }

func (z *element) add(x, y *element) {
	r0, carry := bits.Add64(x[0], y[0], 0)
	r1, carry := bits.Add64(x[1], y[1], carry)
	r2, carry := bits.Add64(x[2], y[2], carry)
	r3, carry := bits.Add64(x[3], y[3], carry)
	z.reduceOnce(r0, r1, r2, r3, carry)
}

// reduceOnce stores a five-limb number that is below 2p.
func (z *element) reduceOnce(r0, r1, r2, r3, r4 uint64) {
	s0, borrow := bits.Sub64(r0, p0, 0)
	s1, borrow := bits.Sub64(r1, p1, borrow)
	s2, borrow := bits.Sub64(r2, 0, borrow)
	s3, borrow := bits.Sub64(r3, p3, borrow)
	_, borrow = bits.Sub64(r4, 0, borrow)
	// A mask, because a branch here would be mispredicted half of the time.
	keep := -borrow
	z[0] = s0 ^ (s0^r0)&keep
	z[1] = s1 ^ (s1^r1)&keep
	z[2] = s2 ^ (s2^r2)&keep
	z[3] = s3 ^ (s3^r3)&keep
}

func (z *element) sub(x, y *element) {
	r0, borrow := bits.Sub64(x[0], y[0], 0)
	r1, borrow := bits.Sub64(x[1], y[1], borrow)
	r2, borrow := bits.Sub64(x[2], y[2], borrow)
	r3, borrow := bits.Sub64(x[3], y[3], borrow)
	wrapped := -borrow
	m1, m3 := p1&wrapped, p3&wrapped
	var carry uint64
	z[0], carry = bits.Add64(r0, wrapped, 0)
	z[1], carry = bits.Add64(r1, m1, carry)
	z[2], carry = bits.Add64(r2, 0, carry)
	z[3], _ = bits.Add64(r3, m3, carry)
}

// invert raises x to p − 2. Only the building of a table needs it.
func (z *element) invert(x *element) {
	exponent := [4]uint64{p0 - 2, p1, 0, p3}
	power := elementOne
	for bit := 255; bit >= 0; bit-- {
		power.square(&power)
		if exponent[bit/64]>>(bit%64)&1 == 1 {
			power.mul(&power, x)
		}
	}
	*z = power
}
