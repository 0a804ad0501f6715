package sigtable

import "math/bits"

// Division modulo a prime n, by the divsteps of Bernstein and Yang ("Fast
// constant-time gcd computation and modular inversion", 2019), here in variable time.

// A wide number is signed, in five limbs of 62 bits. Only the last can be negative or longer.
type wide [5]int64

const (
	limbBits = 62
	limbMask = 1<<limbBits - 1
)

type modulus struct {
	n wide
	// limbs is n again, in limbs of 64 bits.
	limbs [4]uint64
	// inverse is 1/n mod 2^64.
	inverse uint64
	// radix is 2^256 mod n, less n.
	radix wide
}

func newModulus(n [4]uint64) *modulus {
	inverse := n[0] // right in three bits, and each of Newton's steps doubles that
	for range 5 {
		inverse *= 2 - n[0]*inverse
	}
	m := &modulus{n: widen(n), limbs: n, inverse: inverse, radix: wide{4: 1 << (256 - 4*limbBits)}}
	for m.radix[4] >= 0 {
		m.radix = m.combine(m.radix, 1, -1)
	}
	return m
}

func widen(x [4]uint64) wide {
	return wide{
		int64(x[0] & limbMask), int64((x[0]>>62 | x[1]<<2) & limbMask), int64((x[1]>>60 | x[2]<<4) & limbMask),
		int64((x[2]>>58 | x[3]<<6) & limbMask), int64(x[3] >> 56),
	}
}

// combine returns a·x + b·n, for factors between −1 and 1.
func (m *modulus) combine(x wide, a, b int64) wide {
	var carry int64
	for i := range x {
		sum := accumulator{carry >> 63, uint64(carry)}.plus(a, x[i]).plus(b, m.n[i])
		if x[i], carry = int64(sum.low), int64(sum.shifted().low); i < len(x)-1 {
			x[i] &= limbMask
		}
	}
	return x
}

// reduced returns ±x mod n, for x between −2n and n.
func (m *modulus) reduced(x wide, sign int64) [4]uint64 {
	for x = m.combine(x, sign, -1); x[4] < 0; {
		x = m.combine(x, 1, 1)
	}
	return [4]uint64{
		uint64(x[0]) | uint64(x[1])<<62,
		uint64(x[1])>>2 | uint64(x[2])<<60,
		uint64(x[2])>>4 | uint64(x[3])<<58,
		uint64(x[3])>>6 | uint64(x[4])<<56,
	}
}

// An accumulator is a signed number of 128 bits.
type accumulator struct {
	high int64
	low  uint64
}

func (s accumulator) plus(a, b int64) accumulator {
	high, low := bits.Mul64(uint64(a), uint64(b))
	low, carry := bits.Add64(s.low, low, 0)
	return accumulator{s.high + int64(high+carry) - a>>63&b - b>>63&a, low}
}

// plusLimb is a faster plus, for a limb that is not negative.
func (s accumulator) plusLimb(a, limb int64) accumulator {
	high, low := bits.Mul64(uint64(a), uint64(limb))
	low, carry := bits.Add64(s.low, low, 0)
	high, _ = bits.Add64(uint64(s.high), high, carry)
	return accumulator{int64(high) - a>>63&limb, low}
}

func (s accumulator) shifted() accumulator {
	return accumulator{s.high >> limbBits, uint64(s.high)<<(64-limbBits) | s.low>>limbBits}
}

// A transition takes (f, g) through 62 divsteps, to (u·f + v·g, q·f + r·g) / 2^62.
type transition struct{ u, v, q, r int64 }

// divsteps needs only the lowest limbs. It skips runs of zeros, and clears up to five bits of g at a time.
func divsteps(delta int, f, g int64) (int, transition) {
	u, v, q, r := int64(1), int64(0), int64(0), int64(1)
	// The lowest set bit of end marks the last step.
	for end := int64(-1) << limbBits; ; {
		zeros := bits.TrailingZeros64(uint64(g|end)) & 63
		g, u, v, delta, end = g>>zeros, u<<zeros, v<<zeros, delta+zeros, end>>zeros
		if end == -1 {
			return delta, transition{u, v, q, r}
		}
		if delta > 0 {
			delta, f, g, u, v, q, r = -delta, g, -f, q, r, -u, -v
		}
		// No swap can come within 1 − delta steps. Past 63 the shift wraps, which only clears fewer bits.
		toClear := 31 &^ end &^ (-2 << (-delta & 63))
		times := -g * (3*f ^ 2) & toClear // 3f XOR 2 is 1/f mod 32
		g, q, r = g+times*f, q+times*u, r+times*v
	}
}

// mix stores (a·x + b·y) / 2^62 in z. The division must be exact.
func (z *wide) mix(a int64, x *wide, b int64, y *wide) {
	sum := accumulator{}.plusLimb(a, x[0]).plusLimb(b, y[0])
	for i := 1; i < 4; i++ {
		sum = sum.shifted().plusLimb(a, x[i]).plusLimb(b, y[i])
		z[i-1] = int64(sum.low & limbMask)
	}
	sum = sum.shifted().plus(a, x[4]).plus(b, y[4])
	z[3], z[4] = int64(sum.low&limbMask), int64(sum.shifted().low)
}

// mix stores (a·x + b·y) / 2^62 mod n in z. It adds the multiple of n that makes the division exact. It keeps z
// between −2n and n, by first adding n to an operand that is negative.
func (m *modulus) mix(z *wide, a int64, x *wide, b int64, y *wide) {
	times := a&(x[4]>>63) + b&(y[4]>>63)
	times -= (int64(m.inverse)*(a*x[0]+b*y[0]) + times) & limbMask
	sum := accumulator{}.plusLimb(a, x[0]).plusLimb(b, y[0]).plusLimb(times, m.n[0])
	for i := 1; i < 4; i++ {
		sum = sum.shifted().plusLimb(a, x[i]).plusLimb(b, y[i]).plusLimb(times, m.n[i])
		z[i-1] = int64(sum.low & limbMask)
	}
	sum = sum.shifted().plus(a, x[4]).plus(b, y[4]).plusLimb(times, m.n[4])
	z[3], z[4] = int64(sum.low&limbMask), int64(sum.shifted().low)
}

// radixOver returns 2^256 / s mod n, for s from 1 to n−1.
func (m *modulus) radixOver(s [4]uint64) [4]uint64 {
	// Throughout, f·2^256 ≡ s·d and g·2^256 ≡ s·e. In the end f is ±1.
	f, g := m.n, widen(s)
	d, e := wide{}, m.radix
	for delta := 1; g != (wide{}); {
		var t transition
		delta, t = divsteps(delta, f[0], g[0])
		oldF, oldD := f, d
		f.mix(t.u, &oldF, t.v, &g)
		g.mix(t.q, &oldF, t.r, &g)
		m.mix(&d, t.u, &oldD, t.v, &e)
		m.mix(&e, t.q, &oldD, t.r, &e)
	}
	return m.reduced(d, f[4]>>63|1)
}

// montgomeryProduct returns x·y / 2^256 mod n, for y below n.
func (m *modulus) montgomeryProduct(x, y [4]uint64) [4]uint64 {
	var t0, t1, t2, t3, t4 uint64
	for _, limb := range x {
		r0, r1, r2, r3, r4 := mulAdd(limb, (*element)(&y), t0, t1, t2, t3)
		r4 += t4 // the top limb of n is too small for this to carry
		// Adding this multiple of n clears the lowest limb, which is then dropped.
		_, t0, t1, t2, t3 = mulAdd(-r0*m.inverse, (*element)(&m.limbs), r0, r1, r2, r3)
		t3, t4 = bits.Add64(t3, r4, 0)
	}
	product := [4]uint64{t0, t1, t2, t3}
	if t4 == 0 && isBelow(product, m.limbs) {
		return product
	}
	return difference(product, m.limbs)
}

// divideBoth returns a/s and b/s mod n, for s from 1 to n−1.
func (m *modulus) divideBoth(a, b, s [4]uint64) (first, second [4]uint64) {
	inverse := m.radixOver(s)
	return m.montgomeryProduct(a, inverse), m.montgomeryProduct(b, inverse)
}

// difference returns x − y mod 2^256.
func difference(x, y [4]uint64) [4]uint64 {
	var borrow uint64
	for i := range x {
		x[i], borrow = bits.Sub64(x[i], y[i], borrow)
	}
	return x
}

func isBelow(x, y [4]uint64) bool {
	var borrow uint64
	for i := range x {
		_, borrow = bits.Sub64(x[i], y[i], borrow)
	}
	return borrow == 1
}
