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
	// inverse is 1/n mod 2^62.
	inverse int64
}

func newModulus(n [4]uint64) *modulus {
	inverse := n[0] // right in three bits, and each of Newton's steps doubles that
	for range 5 {
		inverse *= 2 - n[0]*inverse
	}
	return &modulus{widen(n), int64(inverse & limbMask)}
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

func (s accumulator) shifted() accumulator {
	return accumulator{s.high >> limbBits, uint64(s.high)<<(64-limbBits) | s.low>>limbBits}
}

// A transition takes (f, g) through 62 divsteps, to (u·f + v·g, q·f + r·g) / 2^62.
type transition struct{ u, v, q, r int64 }

// divsteps needs only the lowest limbs. It skips runs of zeros, and clears up to six bits of g at a time.
func divsteps(delta int, f, g int64) (int, transition) {
	u, v, q, r := int64(1), int64(0), int64(0), int64(1)
	for left := limbBits; ; {
		zeros := bits.TrailingZeros64(uint64(g)|1<<(left&63)) & 63
		g, u, v, delta, left = g>>zeros, u<<zeros, v<<zeros, delta+zeros, left-zeros
		if left == 0 {
			return delta, transition{u, v, q, r}
		}
		if delta > 0 {
			delta, f, g, u, v, q, r = -delta, g, -f, q, r, -u, -v
		}
		// f·(f² − 2) is −1/f mod 64. No swap can come within 1 − delta steps.
		times := g * f * (f*f - 2) & (1<<(min(1-delta, left, 6)&63) - 1)
		g, q, r = g+times*f, q+times*u, r+times*v
	}
}

// apply adds such multiples of n as make the division exact, which for f and g are none.
func (m *modulus) apply(t transition, x, y *wide, toX, toY int64) {
	var sumX, sumY accumulator
	for i := range x {
		sumX, sumY = sumX.plus(t.u, x[i]).plus(t.v, y[i]), sumY.plus(t.q, x[i]).plus(t.r, y[i])
		if toX|toY != 0 {
			sumX, sumY = sumX.plus(toX, m.n[i]), sumY.plus(toY, m.n[i])
		}
		if i > 0 {
			x[i-1], y[i-1] = int64(sumX.low&limbMask), int64(sumY.low&limbMask)
		}
		sumX, sumY = sumX.shifted(), sumY.shifted()
	}
	x[4], y[4] = int64(sumX.low), int64(sumY.low)
}

// applyModN keeps both between −2n and n, by first adding n to one that is negative.
func (m *modulus) applyModN(t transition, x, y *wide) {
	multiple := func(a, b int64) int64 {
		times := a&(x[4]>>63) + b&(y[4]>>63)
		return times - (m.inverse*(a*x[0]+b*y[0])+times)&limbMask
	}
	m.apply(t, x, y, multiple(t.u, t.v), multiple(t.q, t.r))
}

// divideBoth returns a/s and b/s mod n, for s from 1 to n−1, and a and b below 2n.
func (m *modulus) divideBoth(a, b, s [4]uint64) (first, second [4]uint64) {
	// Throughout, f·a ≡ s·fa and g·a ≡ s·ga, and likewise for b. In the end f is ±1.
	f, g := m.n, widen(s)
	var fa, fb wide
	ga, gb := m.combine(widen(a), 1, -1), m.combine(widen(b), 1, -1)
	for delta := 1; g != (wide{}); {
		var t transition
		delta, t = divsteps(delta, f[0], g[0])
		m.apply(t, &f, &g, 0, 0)
		m.applyModN(t, &fa, &ga)
		m.applyModN(t, &fb, &gb)
	}
	sign := f[4]>>63 | 1
	return m.reduced(fa, sign), m.reduced(fb, sign)
}

func isBelow(x, y [4]uint64) bool {
	var borrow uint64
	for i := range x {
		_, borrow = bits.Sub64(x[i], y[i], borrow)
	}
	return borrow == 1
}
