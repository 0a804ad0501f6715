package sigtable

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"flag"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

var (
	order = elliptic.P256().Params().N
	sizes = []Size{Small, Large}
	cases = flag.Int("cases", 2000, "how many verdicts of each algorithm are compared")
	seed  = flag.Uint64("seed", 1, "seed of those cases")
)

func bytes32(n *big.Int) []byte { return n.FillBytes(make([]byte, 32)) }

func modOrder(n *big.Int) *big.Int { return n.Mod(n, order) }

func privateKey(t *testing.T, d *big.Int) *ecdsa.PrivateKey {
	t.Helper()
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), bytes32(d))
	if err != nil {
		t.Fatal(err)
	}
	return key
}

func randomScalar(source *rand.ChaCha8) *big.Int {
	var b [40]byte
	_, _ = source.Read(b[:])
	return modOrder(new(big.Int).SetBytes(b[:]))
}

// xOfMultiple returns the x of k·G, as the standard library computes it.
func xOfMultiple(t *testing.T, k *big.Int) *big.Int {
	t.Helper()
	point, err := privateKey(t, k).PublicKey.Bytes()
	if err != nil {
		t.Fatal(err)
	}
	return new(big.Int).SetBytes(point[1:33])
}

// agree fails unless the table and crypto/ecdsa give one verdict, which it returns.
func agree(t *testing.T, table p256Table, key *ecdsa.PublicKey, digest, r, s *big.Int) bool {
	t.Helper()
	want := ecdsa.Verify(key, bytes32(digest), r, s)
	if got := table.verifyDigest([32]byte(bytes32(digest)), slices.Concat(bytes32(r), bytes32(s))); got != want {
		t.Fatalf("digest %x, r %x, s %x: the table says %v, crypto/ecdsa says %v", digest, r, s, got, want)
	}
	return want
}

// signatureFor works backwards to a digest and signature whose verification
// computes exactly u1·G + u2·Q, and finds x there.
func signatureFor(u1, u2, x *big.Int) (digest, r, s *big.Int) {
	r = modOrder(new(big.Int).Set(x))
	s = modOrder(new(big.Int).Mul(r, new(big.Int).ModInverse(u2, order)))
	return modOrder(new(big.Int).Mul(u1, s)), r, s
}

func TestES256AgreesWithStandardLibrary(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1, byte(*seed)})
	for round := range *cases / 200 {
		d := randomScalar(source)
		key := privateKey(t, d)
		table := New(&key.PublicKey, sizes[round%2]).(p256Table)
		for range 100 {
			u1, u2 := randomScalar(source), randomScalar(source)
			k := new(big.Int).Mul(u2, d)
			digest, r, s := signatureFor(u1, u2, xOfMultiple(t, modOrder(k.Add(k, u1))))
			if !agree(t, table, &key.PublicKey, digest, r, s) {
				t.Fatal("a valid signature was refused")
			}
			altered := []*big.Int{digest, r, s}[source.Uint64()%3]
			bit := int(source.Uint64() % 256)
			altered.SetBit(altered, bit, altered.Bit(bit)^1)
			if agree(t, table, &key.PublicKey, digest, r, s) {
				t.Fatal("an altered signature was accepted")
			}
		}
	}
}

func TestES256ScalarsAtTheEdges(t *testing.T) {
	one := big.NewInt(1)
	last := new(big.Int).Sub(order, one)
	edges := []*big.Int{new(big.Int), one, big.NewInt(2), last, new(big.Int).Rsh(order, 1)}
	for _, d := range edges[1:] { // Q = G and Q = −G are among these
		key := privateKey(t, d)
		for _, size := range sizes {
			table := New(&key.PublicKey, size).(p256Table)
			for _, u1 := range edges {
				for _, u2 := range edges[1:] {
					k := new(big.Int).Mul(u2, d)
					atInfinity := modOrder(k.Add(k, u1)).Sign() == 0
					x := one
					if !atInfinity {
						x = xOfMultiple(t, k)
					}
					digest, r, s := signatureFor(u1, u2, x)
					if agree(t, table, &key.PublicKey, digest, r, s) == atInfinity {
						t.Fatalf("d %x, u1 %x, u2 %x: wrong verdict", d, u1, u2)
					}
				}
			}
			outOfRange := append([]*big.Int{order, new(big.Int).Add(order, one)}, edges...)
			for _, r := range outOfRange {
				for _, s := range outOfRange {
					agree(t, table, &key.PublicKey, one, r, s)
				}
			}
		}
	}
}

// A multiple stands for g·G + q·Q, whatever the key Q is.
type multiple struct{ g, q *big.Int }

func (m multiple) plus(other multiple, times int64) multiple {
	add := func(x, y *big.Int) *big.Int {
		z := big.NewInt(times)
		return modOrder(z.Add(z.Mul(z, y), x))
	}
	return multiple{add(m.g, other.g), add(m.q, other.q)}
}

// The comb runs on multiples first. For each of its additions that gives the private
// keys for which the sum so far is equal, or opposite, to what is added.
func TestES256SumsMeetEveryExceptionalCase(t *testing.T) {
	source, zero, one := rand.NewChaCha8([32]byte{2}), new(big.Int), big.NewInt(1)
	var vanishing []multiple
	symbols := curve[multiple, multiple]{
		identity:  multiple{zero, zero},
		double:    func(p *multiple) { *p = p.plus(*p, 1) },
		toEntries: slices.Clone[[]multiple],
		add: func(p, q *multiple, subtract bool) {
			if vanishing = append(vanishing, p.plus(*q, 1), p.plus(*q, -1)); subtract {
				*p = p.plus(*q, -1)
			} else {
				*p = p.plus(*q, 1)
			}
		},
	}
	generator := symbols.newTable(multiple{one, zero}, p256Generator().shape)
	for _, size := range sizes {
		u1, u2 := randomScalar(source), randomScalar(source)
		table := symbols.newTable(multiple{zero, one}, size.shape())
		reached := 0
		vanishing = nil
		symbols.sum([2]term[multiple]{generator.times(limbsOf(u1), p256Order), table.times(limbsOf(u2), p256Order)})
		for _, m := range vanishing {
			if m.g.Sign() == 0 || m.q.Sign() == 0 {
				continue
			}
			d := new(big.Int).ModInverse(m.q, order)
			key := &privateKey(t, modOrder(d.Neg(d.Mul(d, m.g)))).PublicKey
			x, k := one, modOrder(d.Add(d.Mul(d, u2), u1))
			if k.Sign() != 0 {
				x = xOfMultiple(t, k)
			}
			digest, r, s := signatureFor(u1, u2, x)
			if reached++; agree(t, New(key, size).(p256Table), key, digest, r, s) != (k.Sign() != 0) {
				t.Fatalf("size %d, %+v: wrong verdict", size, m)
			}
		}
		if reached < 60 {
			t.Errorf("size %d: only %d cases were reached", size, reached)
		}
	}
}

// A point with n ≤ x < p has r = x − n. With a zero digest and s = r, the sum is the key itself.
func TestES256PointBeyondTheOrder(t *testing.T) {
	for x := new(big.Int).Add(order, big.NewInt(1)); ; x.Add(x, big.NewInt(1)) {
		_, y := elliptic.UnmarshalCompressed(elliptic.P256(), append([]byte{2}, bytes32(x)...))
		if y == nil {
			continue
		}
		key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, bytes32(x), bytes32(y)))
		if err != nil {
			t.Fatal(err)
		}
		table := New(key, Small).(p256Table)
		digest, r, s := signatureFor(new(big.Int), big.NewInt(1), x)
		if !agree(t, table, key, digest, r, s) {
			t.Error("r = x − n was refused")
		}
		if agree(t, table, key, digest, x, s) {
			t.Error("the unreduced r = x was accepted")
		}
		for bit := range 126 { // p − n has 127 bits, so r + n stays below p
			near := withBitFlipped(r, bit)
			if agree(t, table, key, digest, near, near) {
				t.Errorf("bit %d of r + n is ignored", bit)
			}
		}
		return
	}
}

// Were an entry infinity, the shared inversion would zero the whole table. The
// multipliers depend on the shape alone, so one base point settles it for all keys.
func TestNoTableEntryIsInfinity(t *testing.T) {
	digest := sha256.Sum256(nil)
	key := &privateKey(t, new(big.Int).SetBytes(digest[:])).PublicKey
	small, large := New(key, Small).(p256Table), New(key, Large).(p256Table)
	for _, table := range []*combTable[affine]{p256Generator(), small.key, large.key} {
		if positions := table.positions(); positions < 256 || positions > 320 {
			t.Errorf("%+v covers %d bits", table.shape, positions)
		}
		if slices.ContainsFunc(table.entries, func(entry affine) bool { return entry.y.isZero() }) {
			t.Errorf("%+v has an entry at infinity", table.shape)
		}
	}
}

func TestOtherCurvesHaveNoTable(t *testing.T) {
	key, err := ecdsa.GenerateKey(elliptic.P384(), nil)
	if err != nil {
		t.Fatal(err)
	}
	if New(&key.PublicKey, Large) != nil {
		t.Error("a P-384 key got a table")
	}
}

func BenchmarkVerify(b *testing.B) {
	p256Key, _ := ecdsa.GenerateKey(elliptic.P256(), nil)
	digest := sha256.Sum256(nil)
	r, s, _ := ecdsa.Sign(rand.NewChaCha8(digest), p256Key, digest[:])
	edKey := ed25519.NewKeyFromSeed(digest[:])
	for name, c := range map[string]struct {
		key       crypto.PublicKey
		signature []byte
	}{
		"es256":   {p256Key.Public(), slices.Concat(bytes32(r), bytes32(s))},
		"ed25519": {edKey.Public(), ed25519.Sign(edKey, nil)},
	} {
		for _, size := range sizes {
			b.Run(fmt.Sprint(name, "/", size), func(b *testing.B) {
				for table := New(c.key, size); b.Loop(); {
					table.Verify(nil, c.signature)
				}
			})
			b.Run(fmt.Sprint(name, "/build/", size), func(b *testing.B) {
				for b.Loop() {
					New(c.key, size)
				}
			})
		}
	}
}

// For a small x, r = x + p − n is below n, and r + n would pass for x if it were taken mod p.
func TestES256CandidateBeyondThePrime(t *testing.T) {
	x, y := elliptic.UnmarshalCompressed(elliptic.P256(), append([]byte{2}, bytes32(big.NewInt(5))...))
	key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, bytes32(x), bytes32(y)))
	if err != nil {
		t.Fatal(err)
	}
	for r, valid := range map[*big.Int]bool{x: true, new(big.Int).Add(x, new(big.Int).Sub(prime, order)): false} {
		if agree(t, New(key, Small).(p256Table), key, new(big.Int), r, r) != valid {
			t.Errorf("r %x: wrong verdict", r)
		}
	}
}
