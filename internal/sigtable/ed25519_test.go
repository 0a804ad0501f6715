package sigtable

import (
	"crypto/ed25519"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"filippo.io/edwards25519"
)

func TestEd25519VectorsOfRFC8032(t *testing.T) {
	vectors := []struct{ key, message, signature string }{
		{
			"d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a", "",
			"e5564300c360ac729086e2cc806e828a84877f1eb8e5d974d873e065224901555fb8821590a33bacc61e39701cf9b46bd25bf5f0595bbe24655141438e7a100b",
		},
		{
			"3d4017c3e843895a92b70aa74d1b7ebc9c982ccf2ec4968cc0cd55f12af4660c", "72",
			"92a009a9f0d4cab8720e820b5f642540a2b27b5416503f8fb3762223ebdb69da085ac1e43e15996e458f3613d0f11d8c387b2eaeb4302aeeb00d291612bb0c00",
		},
	}
	for _, vector := range vectors {
		for _, size := range sizes {
			if !New(ed25519.PublicKey(unhex(t, vector.key)), size).Verify(unhex(t, vector.message), unhex(t, vector.signature)) {
				t.Errorf("size %d refuses the vector of key %s", size, vector.key)
			}
		}
	}
}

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
