package store

import (
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func testGrantIsSavedOverTheVersionRead(t *testing.T, s, other *Store) {
	now := start.UTC()
	key := kit.Key("", core.ES256)
	public := kit.Must(core.NewPublicKey("", "", key.Public()))
	grant := &core.Grant{
		ID:        "g",
		State:     core.GrantActive,
		Secret:    []byte{1},
		Person:    core.Person{Name: "ada", Seed: []byte{2}},
		Deadline:  now,
		KeepUntil: now.Add(time.Hour),
		Terms: core.Terms{
			ClientID:        "app",
			ClientSeed:      []byte{3},
			Allowed:         []core.Allowance{{Audience: "edge", Scope: core.Rights("read")}},
			RedirectURI:     "a",
			RedirectImplied: true,
			State:           "b",
			Challenge:       "c",
			DPoPKey:         "d",
			Key:             public,
			UserCode:        "e",
		},
		Generation: 4,
		Rotated:    now,
		Audience:   "edge",
		Binding: core.GrantBinding{
			Key:         public,
			Thumbprint:  &core.Thumbprint{5},
			DPoPKey:     &core.Thumbprint{6},
			Certificate: &core.Thumbprint{7},
		},
		Issued: []core.Revocation{
			{ID: "t", Family: "f", Audience: "edge", Expires: now.Local(), Hashes: []core.TokenHash{{8}}},
		},
	}
	for range 2 {
		save := func(s *Store) error { return s.SaveGrant(t.Context(), now, grant) }
		if winners := race(t, s, other, core.ErrConflict, save); winners != 1 {
			t.Fatalf("%d of 20 saved version %d", winners, grant.Version)
		}
		grant.Version++
		if got := kit.Must(s.Grant(t.Context(), "g")); !reflect.DeepEqual(got, grant) {
			t.Fatalf("got %+v", got)
		}
		grant.KeepUntil = grant.KeepUntil.Add(time.Hour)
	}
	// Its first date is past, and must not cause its deletion.
	unrelated := &core.Grant{ID: "other", KeepUntil: now.Add(9 * time.Hour)}
	kit.Check(s.SaveGrant(t.Context(), now.Add(90*time.Minute), unrelated))
	if ids := kit.Must(s.GrantsOf(t.Context(), "ada")); !slices.Equal(ids, []string{"g"}) {
		t.Errorf("got %v", ids)
	}
	grant.Person.Name = "bob"
	kit.Check(other.SaveGrant(t.Context(), now, grant))
	if len(kit.Must(s.GrantsOf(t.Context(), "ada"))) > 0 || len(kit.Must(s.GrantsOf(t.Context(), "bob"))) != 1 {
		t.Error("the grant has kept its owner")
	}
	grant.ID = "deleted"
	if err := s.SaveGrant(t.Context(), now, grant); !errors.Is(err, core.ErrConflict) {
		t.Errorf("saving a deleted grant: got %v", err)
	}
}

func TestWhatWorksOnceDoesNotGrowTheStore(t *testing.T) {
	s, now := newStore(t), time.Unix(1_800_000_000, 0)
	s.file.db.NoSync = true
	entriesAfter := func(hours int) (entries int) {
		for range 10 * hours {
			now = now.Add(6 * time.Minute)
			name, expires := secret.Text(12), now.Add(10*time.Minute)
			kit.Check(errors.Join(
				s.SaveGrant(t.Context(), now, &core.Grant{
					ID:        name,
					Terms:     core.Terms{ClientID: name},
					KeepUntil: expires,
				}),
				s.Spend(t.Context(), now, name, name, expires),
				s.AddEnrolment(t.Context(), now, &core.Enrolment{Hash: core.HashSecret(name), Expires: expires})))
		}
		kit.Check(s.file.db.View(func(tx *bbolt.Tx) error {
			return tx.ForEach(func(_ []byte, bucket *bbolt.Bucket) error { entries += bucket.Stats().KeyN; return nil })
		}))
		return entries
	}
	if first, later := entriesAfter(1), entriesAfter(48); later != first {
		t.Errorf("it grew from %d to %d entries", first, later)
	}
}

func TestUndecidedRequestsOfOneClientAreBounded(t *testing.T) {
	s, now := newStore(t), time.Unix(1_800_000_000, 0)
	s.file.db.NoSync = true
	save := func(client, person string) error {
		return s.SaveGrant(t.Context(), now, &core.Grant{
			ID:        secret.Text(12),
			Terms:     core.Terms{ClientID: client},
			Person:    core.Person{Name: person},
			KeepUntil: now,
		})
	}
	for range undecidedPerClient {
		kit.Check(save("app", ""))
	}
	kit.WantRefusal(t, save("app", ""), core.TemporarilyUnavailable, "limit")
	kit.Check(errors.Join(save("other", ""), save("app", "ada")))
}

func testEnrolmentLosesARemovedAudience(t *testing.T, s, other *Store) {
	now := time.Now()
	edge := core.Allowance{Audience: "edge", Scope: core.Scope{"read"}}
	lamp := core.Allowance{Audience: "lamp", Scope: core.Scope{"dim"}}
	// The first release left such an enrolment behind when it removed lamp.
	stale := &core.Enrolment{
		Hash:    core.HashSecret("e"),
		Allowed: []core.Allowance{edge, lamp},
		Uses:    1,
		Expires: now.Add(time.Hour),
	}
	kit.Check(s.AddEnrolment(t.Context(), now, stale))
	account := &core.Client{ID: "lamp", IsResource: true}
	kit.Check(other.AddResource(t.Context(), &core.Resource{Audience: "lamp"}, account))

	// A registration that had read it before must not go through.
	kit.WantRefusal(t, s.Enrol(t.Context(), &core.Client{ID: "a"}, stale, 9), core.TemporarilyUnavailable, "try again")
	fresh := kit.Must(s.Enrolment(t.Context(), stale.Hash))
	if !reflect.DeepEqual(fresh.Allowed, []core.Allowance{edge}) {
		t.Fatalf("got %v", fresh.Allowed)
	}
	kit.Check(s.Enrol(t.Context(), &core.Client{ID: "a"}, fresh, 9))
}
