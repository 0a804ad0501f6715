package sigtable

import (
	"crypto/elliptic"
	"math/big"
	"math/rand/v2"
	"testing"
)

func bigOf(limbs [4]uint64) *big.Int {
	n := new(big.Int)
	for i := 3; i >= 0; i-- {
		n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(limbs[i]))
	}
	return n
}

// carryProne draws an element whose limbs mostly sit at the edges where carries arise.
func carryProne(rng *rand.Rand) element {
	edges := []uint64{0, 1, 2, p0, p0 - 1, p1, p1 + 1, p1 - 1, p3, p3 - 1, p3 - 2, 1 << 63, 1<<63 - 1}
	for {
		var e element
		for i := range e {
			e[i] = edges[rng.IntN(len(edges))]
			if rng.IntN(4) == 0 {
				e[i] = rng.Uint64()
			}
		}
		if bigOf(e).Cmp(elliptic.P256().Params().P) < 0 {
			return e
		}
	}
}

var (
	prime        = elliptic.P256().Params().P
	radix        = new(big.Int).Lsh(big.NewInt(1), 256)
	radixInverse = new(big.Int).ModInverse(radix, prime)
)

func sumOf(x, y *big.Int) *big.Int        { return x.Add(x, y) }
func differenceOf(x, y *big.Int) *big.Int { return x.Sub(x, y) }
func productOf(x, y *big.Int) *big.Int    { return x.Mul(x.Mul(x, y), radixInverse) }
func squareOf(x, _ *big.Int) *big.Int     { return productOf(x, x) }

func checkField(t *testing.T, name string, ours func(z, x, y *element), theirs func(x, y *big.Int) *big.Int) {
	rng := rand.New(rand.NewPCG(*seed, 2))
	for range 15 * *cases {
		x, y := carryProne(rng), carryProne(rng)
		got := x
		ours(&got, &got, &y)
		if want := theirs(bigOf(x), bigOf(y)); bigOf(got).Cmp(want.Mod(want, prime)) != 0 {
			t.Fatalf("%s(%x, %x) = %x, want %x", name, x, y, got, want)
		}
	}
}

func TestFieldAgreesWithBigInt(t *testing.T) {
	checkField(t, "add", (*element).add, sumOf)
	checkField(t, "sub", (*element).sub, differenceOf)
	checkField(t, "mul", (*element).mul, productOf)
	checkField(t, "mulInGo", (*element).mulInGo, productOf)
	checkField(t, "square", func(z, x, _ *element) { z.square(x) }, squareOf)
	checkField(t, "squareInGo", func(z, x, _ *element) { z.squareInGo(x) }, squareOf)
	timesRadix := func(x, _ *big.Int) *big.Int { return x.Mul(x, radix) }
	checkField(t, "new", func(z, x, _ *element) { *z = newElement(*x) }, timesRadix)
}

// The formulas are polynomials, so they must agree off the curve too, where operands can be chosen.
func TestPointOperationsAgreeWithPortableOnes(t *testing.T) {
	rng := rand.New(rand.NewPCG(*seed, 5))
	for range 15 * *cases {
		start := jacobian{carryProne(rng), carryProne(rng), carryProne(rng)}
		q := affine{carryProne(rng), carryProne(rng)}
		subtract := rng.IntN(2) == 0
		sum, twice, wantSum, wantTwice := start, start, start, start
		sum.add(&q, subtract)
		wantSum.addInGo(&q, subtract)
		twice.double()
		if wantTwice.doubleInGo(); sum != wantSum || twice != wantTwice {
			t.Fatalf("%x and %x, subtract %t", start, q, subtract)
		}
	}
}

func TestFieldInverse(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 200 {
		x := carryProne(rng)
		var z element
		z.invert(&x)
		z.mul(&z, &x)
		if z != elementOne && !x.isZero() {
			t.Fatalf("%x times its inverse is %x", x, z)
		}
	}
}

func moduli() map[*modulus]*big.Int {
	ed25519Prime := new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))
	return map[*modulus]*big.Int{p256Scalars: order, ed25519Field: ed25519Prime}
}

func TestDivisionAgreesWithBigInt(t *testing.T) {
	rng, one := rand.New(rand.NewPCG(*seed, 6)), big.NewInt(1)
	for m, n := range moduli() {
		mod := func(x *big.Int) *big.Int { return x.Mod(x, n) }
		for round := range 5 * *cases {
			a, b, s := bigOf(carryProne(rng)), bigOf(carryProne(rng)), mod(bigOf(carryProne(rng)))
			switch near := mod(new(big.Int).Lsh(one, rng.UintN(256))); round % 4 {
			case 1:
				s, a = near, new(big.Int).Sub(radix, big.NewInt(39))
			case 2:
				s, b = near.Sub(n, near), n
			}
			inverse := new(big.Int).ModInverse(s, n)
			if inverse == nil {
				continue
			}
			first, second := m.divideBoth(limbsOf(a), limbsOf(b), limbsOf(s))
			divided := func(x *big.Int) [4]uint64 { return limbsOf(mod(new(big.Int).Mul(x, inverse))) }
			if first != divided(a) || second != divided(b) {
				t.Fatalf("%x and %x over %x: got %x and %x", a, b, s, first, second)
			}
		}
	}
}
