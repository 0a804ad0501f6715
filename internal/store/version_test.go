package store

import (
	"bytes"
	"errors"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

// versionOfCopy returns the format version that a backup would have.
func versionOfCopy(t *testing.T, s *Store) int {
	var file bytes.Buffer
	kit.Must(s.WriteTo(&file))
	return kit.Must(openAt(t, kit.File(t, file.Bytes())).file.version())
}

func testVersionIsRaisedOnlyWhenNeeded(t *testing.T, s, other *Store) {
	plain := &core.TrustedIssuer{Name: "plain", Only: core.ForClients, Reusable: true}
	kit.Check(s.AddTrustedIssuer(t.Context(), plain))
	limited := &core.TrustedIssuer{Name: "plain", Subjects: []string{"acme/*"}}
	if err := s.AddTrustedIssuer(t.Context(), limited); !errors.Is(err, ErrExists) {
		t.Fatalf("got %v", err)
	}
	if version := versionOfCopy(t, other); version != firstVersion {
		t.Fatalf("got version %d, though an older program would admit nothing more", version)
	}
	limited.Name = "limited"
	kit.Check(s.AddTrustedIssuer(t.Context(), limited))
	if version := versionOfCopy(t, other); version != limitedTrustVersion {
		t.Fatalf("got version %d, in which the patterns would be ignored", version)
	}
}

func TestMoveKeepsTheVersion(t *testing.T) {
	t.Parallel()
	s := newStore(t)
	limited := &core.TrustedIssuer{Name: "factory", Grants: []core.GrantType{core.DeviceCode}}
	kit.Check(s.AddTrustedIssuer(t.Context(), limited))
	config := clusterConfig(testnats.Start(t, 1), "b")
	config.Move = true
	kit.Check(s.Join(config))
	if version := versionOfCopy(t, s); version != limitedTrustVersion {
		t.Fatalf("got version %d", version)
	}
}
