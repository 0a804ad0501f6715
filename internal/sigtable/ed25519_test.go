package sigtable

import (
	"crypto/ed25519"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/edwards25519"
)

func TestEd25519AgreesWithStandardLibrary(t *testing.T) {
	source := rand.NewChaCha8([32]byte{3, byte(*seed)})
	for round := range *cases / 200 {
		private := ed25519.NewKeyFromSeed(bytes32(randomScalar(source)))
		public := private.Public().(ed25519.PublicKey)
		table := New(public, sizes[round%2])
		for range 100 {
			message := bytes32(randomScalar(source))
			signature := ed25519.Sign(private, message)
			if !table.Verify(message, signature) {
				t.Fatalf("key %x refuses its signature of %x", public, message)
			}
			signature[source.Uint64()%64] ^= 1 << (source.Uint64() % 8)
			if table.Verify(message, signature) != ed25519.Verify(public, message, signature) {
				t.Fatalf("key %x, signature %x: the verdicts differ", public, signature)
			}
		}
	}
}

func TestEd25519RefusesUnreducedS(t *testing.T) {
	private := ed25519.NewKeyFromSeed(make([]byte, 32))
	table := New(private.Public(), Small)
	signature := ed25519.Sign(private, nil)
	unreduced := bytes32(new(big.Int).Add(bigOf(littleEndianLimbs(signature[32:])), bigOf(ed25519Order)))
	slices.Reverse(unreduced)
	if table.Verify(nil, slices.Concat(signature[:32], unreduced)) || table.Verify(nil, signature[:63]) {
		t.Error("a malformed signature was accepted")
	}
	if !table.Verify(nil, signature) {
		t.Error("the valid signature was refused")
	}
}

func TestEd25519KeyWithTorsionHasNoTable(t *testing.T) {
	orderFour, err := new(edwards25519.Point).SetBytes(make([]byte, 32))
	if err != nil {
		t.Fatal(err)
	}
	mixed := new(edwards25519.Point).Add(orderFour, edwards25519.NewGeneratorPoint())
	if New(ed25519.PublicKey(mixed.Bytes()), Small) != nil {
		t.Error("a key of mixed order got a table")
	}
}
