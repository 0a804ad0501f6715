package sigtable

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/sha256"
	"encoding/hex"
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

func unhex(t *testing.T, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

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

func TestES256VectorsOfRFC6979(t *testing.T) {
	key := privateKey(t, new(big.Int).SetBytes(unhex(t, "C9AFA9D845BA75166B5C215767B1D6934E50C3DB36E89B127B8A622B120F6721")))
	signatures := map[string]string{
		"sample": "EFD48B2AACB6A8FD1140DD9CD45E81D69D2C877B56AAF991C34D0EA84EAF3716F7CB1C942D657C41D436C7A1B6E29F65F3E900DBB9AFF4064DC4AB2F843ACDA8",
		"test":   "F1ABB023518351CD71D881567B1EA663ED3EFCF6C5132B354F28D3B0B7D38367019F4113742A2B14BD25926B49C649155F267E60D3814B4C0CC84250E46F0083",
	}
	for _, size := range sizes {
		table := New(&key.PublicKey, size)
		for message, encoded := range signatures {
			signature := unhex(t, encoded)
			if !table.Verify([]byte(message), signature) {
				t.Errorf("size %d refuses %q", size, message)
			}
			if table.Verify([]byte(message+"!"), signature) || table.Verify([]byte(message), signature[:63]) ||
				table.Verify([]byte(message), append(signature, 0)) {
				t.Errorf("size %d accepts an altered %q", size, message)
			}
		}
	}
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

// With Q = G, tables of one shape and u1 = ±u2, the sum's first two entries are
// equal or opposite, and the opposite ones return it to infinity in every column.
func TestSumMeetsEqualAndOppositePoints(t *testing.T) {
	table := New(&privateKey(t, big.NewInt(1)).PublicKey, Small).(p256Table).key
	limbs := limbsOf(order)
	k := randomScalar(rand.NewChaCha8([32]byte{2}))

	twice := p256.sum([2]term[affine]{table.times(limbsOf(k), limbs), table.times(limbsOf(k), limbs)})
	want := newElement(limbsOf(xOfMultiple(t, modOrder(new(big.Int).Lsh(k, 1)))))
	if got := toAffine([]jacobian{*twice})[0].x; got != want {
		t.Errorf("kG + kG has x %x, want %x", got, want)
	}
	minusK := new(big.Int).Sub(order, k)
	if none := p256.sum([2]term[affine]{table.times(limbsOf(k), limbs), table.times(limbsOf(minusK), limbs)}); !none.z.isZero() {
		t.Error("kG − kG is not infinity")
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
		return
	}
}

// Were an entry infinity, the shared inversion would zero the whole table. The
// multipliers depend on the shape alone, so one base point settles it for all keys.
func TestNoTableEntryIsInfinity(t *testing.T) {
	digest := sha256.Sum256(nil)
	key := &privateKey(t, new(big.Int).SetBytes(digest[:])).PublicKey
	for _, table := range []*combTable[affine]{p256Generator(), New(key, Small).(p256Table).key, New(key, Large).(p256Table).key} {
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
	}{"es256": {p256Key.Public(), slices.Concat(bytes32(r), bytes32(s))}, "ed25519": {edKey.Public(), ed25519.Sign(edKey, nil)}} {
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
