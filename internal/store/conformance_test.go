package store

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

func clusterConfig(servers *testnats.Servers, bucket string) ClusterConfig {
	return ClusterConfig{
		NATS:       natskv.Config{URLs: servers.URLs},
		Bucket:     bucket,
		Replicas:   len(servers.URLs),
		ProofLife:  time.Minute,
		StaleAfter: time.Minute,
		MaxSkew:    time.Minute,
		Keys:       []byte("{}"),
		OnKeys:     func([]byte) error { return nil },
		OnRevoked:  func(string) {},
		Logger:     slog.New(slog.DiscardHandler),
		Now:        time.Now,
	}
}

func joined(t *testing.T, config ClusterConfig) *Store {
	t.Helper()
	s := newStore(t)
	if err := s.Join(config); err != nil {
		t.Fatal(err)
	}
	return s
}

// Each test gets two ways to one state: the same file twice, or two nodes of a cluster.
var conformance = map[string]func(t *testing.T, s, other *Store){
	"records come back whole":                testRecordsComeBackWhole,
	"a conflict leaves nothing half written": testConflictLeavesNothingHalfWritten,
	"removal frees every name":               testRemovalFreesEveryName,
	"a cached client is never stale":         testCachedClientIsNeverStale,
	"a grant is saved over the version read": testGrantIsSavedOverTheVersionRead,
	"what works once works once":             testWhatWorksOnce,
	"a name goes to one of those who race":   testNameGoesToOne,
	"revocations reach every reader":         testRevocations,
	"a quota is each owner's own":            testQuota,
	"many clients are added whole or not":    testManyClients,
	"any name is only a name":                testOddNames,
	"numbers never repeat":                   testNumbers,
	"no change of keys undoes another's":     testKeyChanges,
	"a copy has every record, as one node's": testCopy,
	"the version is raised only when needed": testVersionIsRaisedOnlyWhenNeeded,
	"an enrolment loses a removed audience":  testEnrolmentLosesARemovedAudience,
	"a handle has one owner":                 testHandleHasOneOwner,
	"earlier clients get handles":            testEarlierClientsGetHandles,
	"the index is checked only if needed":    testIndexIsCheckedOnlyAfterAnEarlierRelease,
}

func TestConformance(t *testing.T) {
	t.Parallel()
	t.Run("file", func(t *testing.T) {
		for name, test := range conformance {
			t.Run(name, func(t *testing.T) { s := newStore(t); test(t, s, s) })
		}
	})
	t.Run("cluster", func(t *testing.T) {
		servers := testnats.Start(t, 3)
		for name, test := range conformance {
			t.Run(name, func(t *testing.T) {
				config := clusterConfig(servers, secret.Text(6))
				test(t, joined(t, config), joined(t, config))
			})
		}
	})
}

// race has both stores take turns among the racers.
func race(t *testing.T, s, other *Store, refusal error, attempt func(*Store) error) int {
	var turn atomic.Int32
	return kit.Race(20, func() bool {
		err := attempt([]*Store{s, other}[turn.Add(1)%2])
		if err != nil && !errors.Is(err, refusal) {
			t.Errorf("a loser got %v", err)
		}
		return err == nil
	})
}

func testWhatWorksOnce(t *testing.T, s, other *Store) {
	ctx, now := t.Context(), time.Now()
	spend := func(s *Store) error { return s.Spend(ctx, now, "idp", "1", now.Add(time.Hour)) }
	if winners := race(t, s, other, core.ErrConflict, spend); winners != 1 {
		t.Errorf("%d have spent one assertion", winners)
	}
	if !kit.Must(other.Spent(ctx, "idp", "1")) || kit.Must(other.Spent(ctx, "idp1", "")) {
		t.Error("the wrong assertion counts as spent")
	}
	enrolment := &core.Enrolment{Hash: core.HashSecret("e"), Uses: 3, Expires: now.Add(time.Hour)}
	kit.Check(s.AddEnrolment(ctx, now, enrolment))
	enrol := func(s *Store) error { return s.Enrol(ctx, &core.Client{ID: secret.Text(9)}, enrolment, 4) }
	if winners := race(t, s, other, core.ErrNotFound, enrol); winners != 3 || len(kit.Must(s.Clients(ctx))) != 3 {
		t.Errorf("%d have enrolled on three uses", winners)
	}
	kit.Check(other.Enrol(ctx, &core.Client{ID: "fourth"}, nil, 4))
	kit.WantRefusal(t, s.Enrol(ctx, &core.Client{ID: "fifth"}, nil, 4), core.AccessDenied, "limit of 4")
}

func testNameGoesToOne(t *testing.T, s, other *Store) {
	for range 5 {
		name := secret.Text(6)
		var turn atomic.Int32
		winners := race(t, s, other, ErrExists, func(racer *Store) error {
			if racer == s && (s != other || turn.Add(1)%2 == 0) {
				return racer.AddUser(t.Context(), &core.User{Name: name})
			}
			return racer.AddClients(t.Context(), &core.Client{ID: name})
		})
		if winners != 1 {
			t.Errorf("%d have the name", winners)
		}
	}
}

func isRevoked(s *Store, id string) bool {
	kit.Check(s.CatchUp())
	return kit.Must(s.Revoked(nil, &core.Token{Claims: core.Claims{ID: id}})) //nolint:staticcheck // it does not wait
}

func testRevocations(t *testing.T, s, other *Store) {
	ctx, now := t.Context(), time.Now()
	client := &core.Client{ID: "c", Seed: []byte{1}, Allowed: []core.Allowance{{Audience: "a"}}}
	kit.Check(s.AddClients(ctx, client))
	tokens := make([]core.Revocation, 600)
	for i := range tokens {
		tokens[i] = core.Revocation{
			ID:      fmt.Sprint("token-of-", i),
			Family:  "f",
			Expires: now.Add(time.Hour),
			Hashes:  []core.TokenHash{{1}},
		}
	}
	kit.Check(s.Revoke(ctx, now, tokens[1:]...))
	if winners := race(t, s, other, nil, func(s *Store) error { return s.Revoke(ctx, now, tokens[0]) }); winners != 20 {
		t.Errorf("only %d could revoke", winners)
	}
	ofClient := client.TokenFamily("a") + "1"
	if isRevoked(other, ofClient) || !isRevoked(other, "token-of-599") || isRevoked(other, "token-of-600") {
		t.Error("the wrong tokens are revoked")
	}
	if listed := len(kit.Must(other.RevocationList(ctx)).Tokens); listed != len(tokens) {
		t.Errorf("%d are listed", listed)
	}
	kit.Check(other.RemoveClient(ctx, "c"))
	if !isRevoked(s, client.TokenFamily("a")+"1") {
		t.Error("a removed client keeps its tokens")
	}
}

func testQuota(t *testing.T, s, other *Store) {
	small, now := expiring[struct{}]{table[struct{}]{bucket: "things", noun: "thing"}, 2}, time.Now()
	add := func(s *Store, owner string, names ...string) error {
		return s.swap(func(tx transaction) (err error) {
			for i := 0; i < len(names) && err == nil; i++ {
				_, err = small.add(s, tx, names[i], &struct{}{}, retention{owner, now.Add(time.Hour)}, now)
			}
			return err
		})
	}
	counts := func(want uint64) {
		kit.Eventually(t, "the count", func() (is bool) {
			kit.Check(other.view(func(tx transaction) error {
				is = tx.countOf("things", "greedy") == want
				return nil
			}))
			return is
		})
	}
	kit.WantRefusal(t, add(s, "greedy", "a", "b", "c"), core.TemporarilyUnavailable, "2 things have")
	kit.Check(add(s, "greedy", "a", "b"))
	counts(2)
	kit.WantRefusal(t, add(other, "greedy", "c"), core.TemporarilyUnavailable, "2 things have")
	kit.Check(add(other, "modest", "d"))
	kit.Check(s.swap(func(tx transaction) error { return small.drop(tx, "a", now.Add(time.Hour)) }))
	counts(1)
	kit.Check(add(other, "greedy", "c"))
}

func fleet(count int) (added []*core.Client) {
	for i := range count {
		added = append(added, &core.Client{ID: fmt.Sprintf("device-%04d", i)})
	}
	return added
}

func testManyClients(t *testing.T, s, other *Store) {
	added := fleet(natskv.MaxWrites + 1)
	last := added[len(added)-1].ID
	kit.Check(s.AddUser(t.Context(), &core.User{Name: last}))
	err := s.AddClients(t.Context(), added...)
	if !errors.Is(err, ErrExists) || len(kit.Must(other.Clients(t.Context()))) > 0 {
		t.Fatalf("got %v", err)
	}
	kit.Check(other.RemoveUser(t.Context(), last))
	kit.Check(s.AddClients(t.Context(), added...))
	kit.Check(other.RemoveClient(t.Context(), last))
	got := kit.Must(other.Clients(t.Context()))
	if !slices.EqualFunc(got, added[:len(added)-1], func(a, b *core.Client) bool { return a.ID == b.ID }) {
		t.Errorf("got %d clients", len(got))
	}
}

func testOddNames(t *testing.T, s, other *Store) {
	names := []string{"*", ">", "a b\r\n.c", "a=b", strings.Repeat("x", maxNameBytes), "\xff"}
	for _, name := range names {
		kit.Check(s.AddTrustedIssuer(t.Context(), &core.TrustedIssuer{Name: name}))
	}
	hasName := func(a *core.TrustedIssuer, name string) bool { return a.Name == name }
	if got := kit.Must(other.TrustedIssuers(t.Context())); !slices.EqualFunc(got, names, hasName) {
		t.Errorf("got %v", got)
	}
	for _, name := range []string{"", "a", strings.Repeat("x", 64<<10)} {
		if _, err := other.TrustedIssuer(t.Context(), name); !errors.Is(err, core.ErrNotFound) {
			t.Errorf("%.9q: got %v", name, err)
		}
	}
}

func testNumbers(t *testing.T, s, other *Store) {
	var ordered, all []uint64
	for _, store := range []*Store{s, other, s, other, s} {
		number := kit.Must(store.OrderedSequence().NextNumber(start))
		ordered, all = append(ordered, number), append(all, number, kit.Must(store.NextNumber(start)))
	}
	if !slices.IsSorted(ordered) || len(slices.Compact(slices.Sorted(slices.Values(all)))) != len(all) {
		t.Errorf("got %v", all)
	}
}

func testKeyChanges(t *testing.T, s, other *Store) {
	winners := race(t, s, other, errKeysChanged, func(s *Store) error {
		return s.WithKeys(func() error {
			expiry, err := s.MaxTokenExpiry()
			if expiry.Lifetime++; err != nil {
				return err
			}
			return s.SetMaxTokenExpiry(expiry)
		})
	})
	if got := kit.Must(s.MaxTokenExpiry()).Lifetime; winners < 10 || int(got) != winners {
		t.Errorf("%d changes have left %d", winners, got)
	}
}

// fill puts a record into every bucket that nodes share.
func fill(t *testing.T, s *Store) {
	ctx, now := t.Context(), time.Now()
	resource, account := lamp()
	later, gone := now.Add(time.Hour), &core.Client{ID: "gone", Allowed: []core.Allowance{{Audience: "lamp"}}}
	kit.Must(s.NextNumber(now))
	kit.Check(errors.Join(
		s.AddResource(ctx, resource, account),
		s.AddClients(ctx, gone, &core.Client{ID: "with-a-handle"}),
		s.RemoveClient(ctx, "gone"),
		s.AddUser(ctx, &core.User{Name: "ada"}),
		s.AddTrustedIssuer(ctx, &core.TrustedIssuer{Name: "idp"}),
		s.AddEnrolment(ctx, now, &core.Enrolment{Expires: later}),
		s.WithKeys(func() error {
			return errors.Join(s.SetMaxTokenExpiry(MaxTokenExpiry{Lifetime: 1}), s.RevokeKey(storeKey))
		}),
		s.SaveGrant(ctx, now, &core.Grant{ID: "g", Person: core.Person{Name: "ada"}, KeepUntil: later}),
		s.Spend(ctx, now, "idp", "1", later),
		s.SaveReference(ctx, sha256.Sum256(nil), claimsAt("family-a-1", now)),
		s.Revoke(ctx, now, core.Revocation{ID: "t", Family: "f", Expires: later})))
	kit.Check(s.swap(func(tx transaction) error {
		_, err := reservedRequests.add(s, tx, "r", &struct{}{}, retention{"client app", now.Add(time.Hour)}, now)
		return err
	}))
}

func dump(t *testing.T, s *Store) map[string][]row {
	rows := map[string][]row{}
	for _, bucket := range sharedBuckets {
		kit.Check(s.view(func(tx transaction) error {
			return tx.each(bucket, func(r row) error {
				rows[bucket] = append(rows[bucket], row{r.name, bytes.Clone(r.ciphertext), r.retention})
				return nil
			})
		}))
		if len(rows[bucket]) == 0 {
			t.Errorf("%s is empty", bucket)
		}
	}
	return rows
}

func testCopy(t *testing.T, s, other *Store) {
	fill(t, s)
	var file bytes.Buffer
	kit.Check(other.Check())
	kit.Must(other.WriteTo(&file))
	path := filepath.Join(t.TempDir(), "state.db")
	kit.Check(os.WriteFile(path, file.Bytes(), 0o600))
	copied := openAt(t, path)
	if kit.Must(copied.InCluster()) || !reflect.DeepEqual(dump(t, copied), dump(t, s)) || !isRevoked(copied, "t") {
		t.Error("the copy differs")
	}
	want := kit.Must(copied.Counts())
	oneEach := Counts{Clients: 1, Resources: 1, Users: 1, TrustedIssuers: 1, Grants: 1, RevokedTokens: 1}
	oneEach.Bytes = want.Bytes
	if want != oneEach {
		t.Errorf("the copy counts %+v", want)
	}
	kit.Eventually(t, "the same counts", func() bool {
		got := kit.Must(other.Counts())
		got.Bytes = want.Bytes
		return got == want
	})
}
