package core_test

import (
	"slices"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestEveryProfileIsComplete(t *testing.T) {
	for _, profile := range core.Profiles() {
		t.Run(string(profile), func(t *testing.T) {
			traits := profile.Traits()
			if traits.Scheme == "" || traits.UnknownKeyCode == "" || traits.NewProof == nil {
				t.Fatalf("a trait is missing from %+v", traits)
			}
			key := kit.Key("kid", traits.KeyAlgorithm)
			if got := core.ProfileOfKey(key); got != profile {
				t.Errorf("its keys belong to %s", got)
			}
			proof := traits.NewProof(key)
			if proof.Kind() != traits.Proof || !slices.Contains(core.ProofKinds(), traits.Proof) {
				t.Errorf("its proof is of the kind %q, want the known kind %q", proof.Kind(), traits.Proof)
			}
			if core.AssociationKey(proof) != key {
				t.Error("AssociationKey does not know its proof")
			}
		})
	}
}
