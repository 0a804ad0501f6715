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

func TestShapeOfTokensRaisesTheVersion(t *testing.T) {
	withCipher := func(cipher core.Algorithm) core.KeySchedule { return core.KeySchedule{{Key: kit.Key("e", cipher)}} }
	for name, resource := range map[string]core.Resource{
		"no tag":         {NoCWTTag: true},
		"integer claims": {IntegerClaims: true},
		"algorithm 30":   {SharedKeys: withCipher(core.AESCCM128)},
		"algorithm 31":   {SharedKeys: withCipher(core.AESCCM256)},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStore(t)
			add := func(resource core.Resource, audience string) error {
				resource.Audience = audience
				return s.AddResource(t.Context(), &resource, &core.Client{ID: audience, IsResource: true})
			}
			kit.Check(add(core.Resource{Clockless: true, SharedKeys: withCipher(core.AESCCM)}, "plain"))
			if err := add(resource, "plain"); !errors.Is(err, ErrExists) || versionOfCopy(t, s) != firstVersion {
				t.Fatalf("got %v and version %d", err, versionOfCopy(t, s))
			}
			kit.Check(add(resource, "new"))
			if version := versionOfCopy(t, s); version != tokenShapeVersion {
				t.Fatalf("got version %d", version)
			}
		})
	}
}

func TestClientWithBearerTokensRaisesTheVersion(t *testing.T) {
	s := newStore(t)
	kit.Check(s.AddClients(t.Context(), &core.Client{ID: "plain"}))
	err := s.AddClients(t.Context(), &core.Client{ID: "plain", AllowBearer: true})
	if !errors.Is(err, ErrExists) || versionOfCopy(t, s) != firstVersion {
		t.Fatalf("got %v and version %d", err, versionOfCopy(t, s))
	}
	kit.Check(s.AddClients(t.Context(), &core.Client{ID: "new", AllowBearer: true}))
	if version := versionOfCopy(t, s); version != bearerClientVersion {
		t.Fatalf("got version %d", version)
	}
}
