package sigtable

import "math/bits"

// mulAdd returns the five limbs of a·y + t.
func mulAdd(a uint64, y *element, t0, t1, t2, t3 uint64) (r0, r1, r2, r3, r4 uint64) {
	h0, l0 := bits.Mul64(a, y[0])
	h1, l1 := bits.Mul64(a, y[1])
	h2, l2 := bits.Mul64(a, y[2])
	h3, l3 := bits.Mul64(a, y[3])
	l1, carry := bits.Add64(l1, h0, 0)
	l2, carry = bits.Add64(l2, h1, carry)
	l3, carry = bits.Add64(l3, h2, carry)
	h3, _ = bits.Add64(h3, 0, carry)
	r0, carry = bits.Add64(t0, l0, 0)
	r1, carry = bits.Add64(t1, l1, carry)
	r2, carry = bits.Add64(t2, l2, carry)
	r3, carry = bits.Add64(t3, l3, carry)
	r4, _ = bits.Add64(h3, 0, carry)
	return r0, r1, r2, r3, r4
}

func (z *element) mulInGo(x, y *element) {
	t0, t1, t2, t3, t4 := mulAdd(x[0], y, 0, 0, 0, 0)
	t1, t2, t3, t4, t5 := mulAdd(x[1], y, t1, t2, t3, t4)
	t2, t3, t4, t5, t6 := mulAdd(x[2], y, t2, t3, t4, t5)
	t3, t4, t5, t6, t7 := mulAdd(x[3], y, t3, t4, t5, t6)
	z.reduce(t0, t1, t2, t3, t4, t5, t6, t7)
}

func (z *element) squareInGo(x *element) {
	// The products of different limbs, which count twice.
	h01, t1 := bits.Mul64(x[0], x[1])
	h02, l02 := bits.Mul64(x[0], x[2])
	h03, l03 := bits.Mul64(x[0], x[3])
	h13, l13 := bits.Mul64(x[1], x[3])
	h23, l23 := bits.Mul64(x[2], x[3])
	t2, carry := bits.Add64(h01, l02, 0)
	t3, carry := bits.Add64(h02, l03, carry)
	t4, carry := bits.Add64(h03, l13, carry)
	t5, carry := bits.Add64(h13, l23, carry)
	t6, _ := bits.Add64(h23, 0, carry)
	h12, l12 := bits.Mul64(x[1], x[2])
	t3, carry = bits.Add64(t3, l12, 0)
	t4, carry = bits.Add64(t4, h12, carry)
	t5, carry = bits.Add64(t5, 0, carry)
	t6, _ = bits.Add64(t6, 0, carry)

	t1, carry = bits.Add64(t1, t1, 0)
	t2, carry = bits.Add64(t2, t2, carry)
	t3, carry = bits.Add64(t3, t3, carry)
	t4, carry = bits.Add64(t4, t4, carry)
	t5, carry = bits.Add64(t5, t5, carry)
	t6, t7 := bits.Add64(t6, t6, carry)

	h0, t0 := bits.Mul64(x[0], x[0])
	h1, l1 := bits.Mul64(x[1], x[1])
	h2, l2 := bits.Mul64(x[2], x[2])
	h3, l3 := bits.Mul64(x[3], x[3])
	t1, carry = bits.Add64(t1, h0, 0)
	t2, carry = bits.Add64(t2, l1, carry)
	t3, carry = bits.Add64(t3, h1, carry)
	t4, carry = bits.Add64(t4, l2, carry)
	t5, carry = bits.Add64(t5, h2, carry)
	t6, carry = bits.Add64(t6, l3, carry)
	t7, _ = bits.Add64(t7, h3, carry)
	z.reduce(t0, t1, t2, t3, t4, t5, t6, t7)
}

// reduce stores t / 2^256 mod p, for t below p·2^256.
func (z *element) reduce(t0, t1, t2, t3, t4, t5, t6, t7 uint64) {
	t0, t1, t2, t3 = dropLimb(t0, t1, t2, t3)
	t0, t1, t2, t3 = dropLimb(t0, t1, t2, t3)
	t0, t1, t2, t3 = dropLimb(t0, t1, t2, t3)
	t0, t1, t2, t3 = dropLimb(t0, t1, t2, t3)
	t0, carry := bits.Add64(t0, t4, 0)
	t1, carry = bits.Add64(t1, t5, carry)
	t2, carry = bits.Add64(t2, t6, carry)
	t3, carry = bits.Add64(t3, t7, carry)
	z.reduceOnce(t0, t1, t2, t3, carry)
}

// dropLimb returns (t + t0·p) / 2^64. The division is exact because p ≡ −1
// mod 2^64, and t0·(p+1) is t0·2^96 + t0·p3·2^192.
func dropLimb(t0, t1, t2, t3 uint64) (r0, r1, r2, r3 uint64) {
	high, low := bits.Mul64(t0, p3)
	r0, carry := bits.Add64(t1, t0<<32, 0)
	r1, carry = bits.Add64(t2, t0>>32, carry)
	r2, carry = bits.Add64(t3, low, carry)
	r3, _ = bits.Add64(high, 0, carry)
	return
}
