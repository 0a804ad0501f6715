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

func TestFieldAgreesWithBigInt(t *testing.T) {
	prime := elliptic.P256().Params().P
	radix := new(big.Int).Lsh(big.NewInt(1), 256)
	radixInverse := new(big.Int).ModInverse(radix, prime)
	product := func(x, y *big.Int) *big.Int {
		z := new(big.Int).Mul(x, y)
		return z.Mul(z, radixInverse)
	}
	operations := map[string]struct {
		ours func(z, x, y *element)
		want func(x, y *big.Int) *big.Int
	}{
		"add":    {(*element).add, func(x, y *big.Int) *big.Int { return x.Add(x, y) }},
		"sub":    {(*element).sub, func(x, y *big.Int) *big.Int { return x.Sub(x, y) }},
		"mul":    {(*element).mul, product},
		"square": {func(z, x, _ *element) { z.square(x) }, func(x, _ *big.Int) *big.Int { return product(x, x) }},
		"new":    {func(z, x, _ *element) { *z = newElement(*x) }, func(x, _ *big.Int) *big.Int { return x.Mul(x, radix) }},
	}
	for name, op := range operations {
		rng := rand.New(rand.NewPCG(1, 2))
		for range 30000 {
			x, y := carryProne(rng), carryProne(rng)
			got := x
			op.ours(&got, &got, &y)
			want := op.want(bigOf(x), bigOf(y))
			if bigOf(got).Cmp(want.Mod(want, prime)) != 0 {
				t.Fatalf("%s(%x, %x) = %x, want %x", name, x, y, got, want)
			}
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
