package sigtable

import (
	"crypto/ed25519"
	"crypto/sha512"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/edwards25519"
)

// A signature that is altered at random leads to an unrelated point, so even a comparison of a few bits refuses it.
// The signatures in this file lead to the right point, and are wrong only in one bit of the final comparison.

func withBitFlipped(n *big.Int, bit int) *big.Int { return new(big.Int).SetBit(n, bit, n.Bit(bit)^1) }

func TestES256RefusesNearMisses(t *testing.T) {
	source := rand.NewChaCha8([32]byte{4, byte(*seed)})
	for _, size := range sizes {
		d, u1, u2 := randomScalar(source), randomScalar(source), randomScalar(source)
		key := &privateKey(t, d).PublicKey
		table := New(key, size).(p256Table)
		accepts := func(x *big.Int) bool {
			digest, r, s := signatureFor(u1, u2, x)
			return agree(t, table, key, digest, r, s)
		}

		// The table compares r·z² with the projective x, limb by limb and in Montgomery form.
		terms := [2]term[affine]{p256Generator().times(limbsOf(u1), p256Order), table.key.times(limbsOf(u2), p256Order)}
		point := p256.sum(terms)
		z := valueOf(point.z)
		affineOf := func(projective *big.Int) *big.Int { return over(valueOf(limbsOf(projective)), z, z) }
		x := affineOf(bigOf(point.x))
		for bit := range 256 {
			if accepts(affineOf(withBitFlipped(bigOf(point.x), bit))) {
				t.Errorf("size %d: bit %d of the projective x is ignored", size, bit)
			}
			if accepts(withBitFlipped(x, bit)) {
				t.Errorf("size %d: bit %d of x is ignored", size, bit)
			}
		}
		if !accepts(x) {
			t.Errorf("size %d: the valid signature was refused", size)
		}
	}
}

// s + n fits into 32 bytes only if s is small, which a random s never is. So the digest is chosen to suit s.
func TestES256RefusesUnreducedS(t *testing.T) {
	source := rand.NewChaCha8([32]byte{5, byte(*seed)})
	d, k := randomScalar(source), randomScalar(source)
	key := &privateKey(t, d).PublicKey
	table := New(key, Small).(p256Table)
	r := modOrder(xOfMultiple(t, k))
	for bit := range uint(224) {
		s := new(big.Int).Lsh(big.NewInt(1), bit)
		digest := new(big.Int).Mul(s, k)
		modOrder(digest.Sub(digest, new(big.Int).Mul(r, d)))
		if agree(t, table, key, digest, r, new(big.Int).Add(order, s)) {
			t.Errorf("s = n + 2^%d was accepted", bit)
		}
		if !agree(t, table, key, digest, r, s) || !agree(t, table, key, digest, r, new(big.Int).Sub(order, s)) {
			t.Errorf("s = ±2^%d was refused", bit)
		}
	}
}

func scalarOf(t *testing.T, uniform [64]byte) *edwards25519.Scalar {
	t.Helper()
	scalar, err := edwards25519.NewScalar().SetUniformBytes(uniform[:])
	if err != nil {
		t.Fatal(err)
	}
	return scalar
}

func TestEd25519RefusesNearMisses(t *testing.T) {
	private := scalarOf(t, sha512.Sum512([]byte{1, byte(*seed)}))
	public := new(edwards25519.Point).ScalarBaseMult(private).Bytes()
	// With a nonce of zero, R is the identity. Its x is zero, and so has no negative.
	nonces := []*edwards25519.Scalar{scalarOf(t, sha512.Sum512([]byte{2, byte(*seed)})), edwards25519.NewScalar()}
	for _, size := range sizes {
		table := New(ed25519.PublicKey(public), size)
		for _, nonce := range nonces {
			// Whatever R claims to be, verification arrives at nonce·G.
			accepts := func(claimedR []byte) bool {
				k := scalarOf(t, sha512.Sum512(slices.Concat(claimedR, public)))
				signature := slices.Concat(claimedR, k.MultiplyAdd(k, private, nonce).Bytes())
				verdict := table.Verify(nil, signature)
				if verdict != ed25519.Verify(public, nil, signature) {
					t.Fatalf("signature %x: the table says %t, and crypto/ed25519 does not", signature, verdict)
				}
				return verdict
			}
			trueR := new(edwards25519.Point).ScalarBaseMult(nonce).Bytes()
			for bit := range 256 {
				claimedR := slices.Clone(trueR)
				claimedR[bit/8] ^= 1 << (bit % 8)
				if accepts(claimedR) {
					t.Errorf("size %d: bit %d of R is ignored", size, bit)
				}
			}
			if !accepts(trueR) {
				t.Errorf("size %d: the valid signature was refused", size)
			}
		}
	}
}

func TestIsZeroSeesEveryBit(t *testing.T) {
	for bit := range 256 {
		var e element
		e[bit/64] = 1 << (bit % 64)
		if e.isZero() {
			t.Errorf("bit %d is ignored", bit)
		}
	}
	if !new(element).isZero() {
		t.Error("zero is not zero")
	}
}

func TestIsBelowSeesEveryBit(t *testing.T) {
	for bit := range 256 {
		near := limbsOf(withBitFlipped(order, bit))
		isLower := order.Bit(bit) == 1
		if isBelow(near, p256Order) != isLower || isBelow(p256Order, near) == isLower {
			t.Errorf("bit %d is ignored", bit)
		}
	}
	if isBelow(p256Order, p256Order) {
		t.Error("n is below itself")
	}
}
