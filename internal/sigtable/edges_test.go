package sigtable

import (
	"math/big"
	"math/rand/v2"
	"testing"
)

// A result needs its last reduction only if it is within about 2^224 of zero or p, which happens for one pair of
// random operands in 2^32. So the tests in this file choose the result first, and solve for the operands.

// edgeElements returns zero, and each power of two with its predecessor, counted up from zero and down from p.
func edgeElements() []element {
	var edges []element
	for bit := range uint(256) {
		power := new(big.Int).Lsh(big.NewInt(1), bit)
		for _, n := range []*big.Int{power, minus(power, big.NewInt(1))} {
			edges = append(edges, limbsOf(n), limbsOf(minus(prime, n)))
		}
	}
	return edges
}

// valueOf and elementOf convert from and to Montgomery form.
func valueOf(e element) *big.Int   { return times(bigOf(e), radixInverse) }
func elementOf(n *big.Int) element { return limbsOf(times(n, radix)) }

// plus, minus, times and over compute mod p, and leave their operands unchanged.
func plus(x *big.Int, others ...*big.Int) *big.Int  { return fold((*big.Int).Add, x, others) }
func minus(x *big.Int, others ...*big.Int) *big.Int { return fold((*big.Int).Sub, x, others) }
func times(x *big.Int, others ...*big.Int) *big.Int { return fold((*big.Int).Mul, x, others) }

func over(x *big.Int, divisors ...*big.Int) *big.Int {
	return times(x, new(big.Int).ModInverse(times(big.NewInt(1), divisors...), prime))
}

func fold(operation func(z, x, y *big.Int) *big.Int, first *big.Int, others []*big.Int) *big.Int {
	result := new(big.Int).Set(first)
	for _, other := range others {
		operation(result, result, other)
	}
	return result.Mod(result, prime)
}

// squareRoot returns nil if there is none. Since p is 3 mod 4, the root is itself a square.
func squareRoot(x *big.Int) *big.Int { return new(big.Int).ModSqrt(x, prime) }

func nonZero(rng *rand.Rand) *big.Int {
	for {
		if e := carryProne(rng); e != (element{}) {
			return valueOf(e)
		}
	}
}

// checkResults runs an operation on a drawn x, and on the y that solve finds for each result at the edges.
func checkResults(t *testing.T, name string, ours func(z, x, y *element), solve func(result, x *big.Int) *big.Int) {
	rng := rand.New(rand.NewPCG(*seed, 7))
	for _, want := range edgeElements() {
		x := elementOf(nonZero(rng))
		y := elementOf(solve(valueOf(want), valueOf(x)))
		var got element
		ours(&got, &x, &y)
		if got != want {
			t.Fatalf("%s(%x, %x) = %x, want %x", name, x, y, got, want)
		}
	}
}

func addendFor(sum, x *big.Int) *big.Int            { return minus(sum, x) }
func subtrahendFor(difference, x *big.Int) *big.Int { return minus(x, difference) }
func factorFor(product, x *big.Int) *big.Int        { return over(product, x) }

func TestFieldResultsAtTheEdges(t *testing.T) {
	checkResults(t, "add", (*element).add, addendFor)
	checkResults(t, "sub", (*element).sub, subtrahendFor)
	checkResults(t, "mul", (*element).mul, factorFor)
	checkResults(t, "mulInGo", (*element).mulInGo, factorFor)
	for _, want := range edgeElements() {
		root := squareRoot(valueOf(want))
		if root == nil {
			continue
		}
		for _, x := range []element{elementOf(root), elementOf(minus(prime, root))} {
			var got, gotInGo element
			got.square(&x)
			gotInGo.squareInGo(&x)
			if got != want || gotInGo != want {
				t.Fatalf("the square of %x is %x, and %x in Go; want %x", x, got, gotInGo, want)
			}
		}
	}
}

// The formulas are polynomials, so they hold off the curve too.
// With dx = qx·z² − x and dy = qy·z³ − y, a sum is
// x' = dy² − dx³ − 2·x·dx², y' = dy·(x·dx² − x') − y·dx³ and z' = z·dx.
func TestPointSumsAtTheEdges(t *testing.T) {
	rng, edges := rand.New(rand.NewPCG(*seed, 8)), edgeElements()
	for i, edge := range edges {
		want := jacobian{edges[rng.IntN(len(edges))], edges[rng.IntN(len(edges))], edge}
		if want.z == (element{}) {
			continue
		}
		// A dx with a single bit is a near miss of the test for equal points.
		dx, dy := nonZero(rng), valueOf(edges[rng.IntN(len(edges))])
		if i%4 == 0 {
			dx = valueOf(edge)
		}
		z := over(valueOf(want.z), dx)
		x := over(minus(times(dy, dy), times(dx, dx, dx), valueOf(want.x)), big.NewInt(2), dx, dx)
		y := over(minus(times(dy, minus(times(x, dx, dx), valueOf(want.x))), valueOf(want.y)), dx, dx, dx)
		qx, qy := over(plus(dx, x), z, z), over(plus(dy, y), z, z, z)

		start := jacobian{elementOf(x), elementOf(y), elementOf(z)}
		for subtract, signedY := range map[bool]*big.Int{false: qy, true: minus(prime, qy)} {
			q := affine{elementOf(qx), elementOf(signedY)}
			got, gotInGo := start, start
			got.add(&q, subtract)
			gotInGo.addInGo(&q, subtract)
			if got != want || gotInGo != want {
				t.Fatalf("%x ± %x (%t) is %x, and %x in Go; want %x", start, q, subtract, got, gotInGo, want)
			}
		}
	}
}

// With m = 3·(x² − z⁴), twice a point is
// x' = m² − 8·x·y², y' = 12·m·x·y² − m³ − 8·y⁴ and z' = 2·y·z.
func TestDoubledPointsAtTheEdges(t *testing.T) {
	rng := rand.New(rand.NewPCG(*seed, 9))
	two, three, eight, twelve := big.NewInt(2), big.NewInt(3), big.NewInt(8), big.NewInt(12)
	check := func(x, y, z *big.Int) {
		m := times(three, minus(times(x, x), times(z, z, z, z)))
		want := jacobian{
			elementOf(minus(times(m, m), times(eight, x, y, y))),
			elementOf(minus(times(twelve, m, x, y, y), times(m, m, m), times(eight, y, y, y, y))),
			elementOf(times(two, y, z)),
		}
		start := jacobian{elementOf(x), elementOf(y), elementOf(z)}
		got, gotInGo := start, start
		got.double()
		gotInGo.doubleInGo()
		if z.Sign() != 0 && (got != want || gotInGo != want) {
			t.Fatalf("twice %x is %x, and %x in Go; want %x", start, got, gotInGo, want)
		}
	}
	for _, edge := range edgeElements() {
		result, m, y := valueOf(edge), nonZero(rng), nonZero(rng)
		check(nonZero(rng), y, over(result, two, y))
		forEdgeX := over(minus(times(m, m), result), eight, y, y)
		forEdgeY := over(plus(result, times(m, m, m), times(eight, y, y, y, y)), twelve, m, y, y)
		for _, x := range []*big.Int{forEdgeX, forEdgeY} {
			if zz := squareRoot(minus(times(x, x), over(m, three))); zz != nil {
				check(x, y, squareRoot(zz))
			}
		}
	}
}

func TestQuotientsAtTheEdges(t *testing.T) {
	rng := rand.New(rand.NewPCG(*seed, 10))
	for m, n := range moduli() {
		for _, edge := range edgeElements() {
			low := new(big.Int).Mod(bigOf(edge), n)
			high := new(big.Int).Mod(new(big.Int).Neg(low), n)
			s := new(big.Int).Mod(nonZero(rng), n)
			timesS := func(x *big.Int) [4]uint64 { return limbsOf(new(big.Int).Mod(new(big.Int).Mul(x, s), n)) }
			first, second := m.divideBoth(timesS(low), timesS(high), limbsOf(s))
			if first != limbsOf(low) || second != limbsOf(high) {
				t.Fatalf("±%x times %x, divided by it mod %x: got %x and %x", low, s, n, first, second)
			}
		}
	}
}

func TestWideNumbersAreReducedAtTheEdges(t *testing.T) {
	for m, n := range moduli() {
		for _, edge := range edgeElements() {
			low := new(big.Int).Mod(bigOf(edge), n)
			high := new(big.Int).Mod(new(big.Int).Neg(low), n)
			for want, negative := range map[*big.Int]*big.Int{low: high, high: low} {
				x := widen(limbsOf(want))
				for lessN := range 3 {
					isInRange := lessN < 2 || want.Sign() != 0
					if isInRange && (m.reduced(x, 1) != limbsOf(want) || m.reduced(x, -1) != limbsOf(negative)) {
						t.Fatalf("%x − %d·%x is reduced wrongly", want, lessN, n)
					}
					x = m.combine(x, 1, -1)
				}
			}
		}
	}
}
