package http

import (
	"slices"
	"testing"

	"github.com/edgeauth/edgeauth/core"
)

func TestEveryHTTPProofHasOneScheme(t *testing.T) {
	var have, want []core.ProofKind
	for _, s := range schemes {
		have = append(have, s.kinds...)
		if s.read == nil || (s.name == "") != (s.challenge == nil) {
			t.Errorf("the scheme for %v needs read, and a challenge exactly if it has a name", s.kinds)
		}
	}
	for _, kind := range core.ProofKinds() {
		if kind.OverHTTP() {
			want = append(want, kind)
		}
	}
	slices.Sort(have)
	slices.Sort(want)
	if !slices.Equal(have, want) {
		t.Fatalf("the table of schemes has %v, and the core's proofs over HTTP are %v", have, want)
	}
}
