package store

import (
	"bytes"
	"errors"
	"os"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

// clusterOf returns the backend of a store that has joined.
func clusterOf(s *Store) *cluster { return s.backend.(*cluster) }

func reopen(t *testing.T, s *Store) *Store {
	kit.Check(s.Close())
	return openAt(t, s.file.path)
}

func TestMoveTakesEveryRecordAndCanBeRunAgain(t *testing.T) {
	t.Parallel()
	config, s := clusterConfig(testnats.Start(t, 1), "b"), newStore(t)
	fill(t, s)
	kit.Check(s.AddClients(t.Context(), fleet(2*writesPerPart)...))
	kit.WantError(t, s.Join(config), "edgeauth cluster move")

	// This name stops the move after its first parts.
	tooLong := strings.Repeat("x", maxNameBytes+1)
	s, config.Move = reopen(t, s), true
	kit.Check(s.AddTrustedIssuer(t.Context(), &core.TrustedIssuer{Name: tooLong}))
	kit.WantError(t, s.Join(config), "too long")
	early := newStore(t)
	kit.Check(early.MarkKeystoreCopied())
	kit.WantError(t, early.Join(clusterConfig(&testnats.Servers{URLs: config.NATS.URLs}, "b")), "holds no state")

	s = reopen(t, s)
	kit.Check(s.AbandonMove())
	kit.Check(s.RemoveTrustedIssuer(t.Context(), tooLong))
	kit.Check(s.RemoveClient(t.Context(), "device-0000"))
	want, unmoved := dump(t, s), kit.Must(os.ReadFile(s.file.path))
	kit.Check(s.Join(config))
	config.Move = false
	peer := joined(t, config)
	hasGrant := slices.Equal(kit.Must(peer.GrantsOf(t.Context(), "ada")), []string{"g"})
	if !reflect.DeepEqual(dump(t, peer), want) || !isRevoked(peer, "t") || !hasGrant {
		t.Error("the cluster's state differs")
	}
	kit.Check(s.file.db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			if string(name) != metaBucket && string(name) != memberships.bucket {
				t.Errorf("%s has stayed behind", name)
			}
			return nil
		})
	}))

	config.Move = true
	kit.WantError(t, reopen(t, s).Join(config), "belongs to a cluster already")
	kit.WantError(t, openAt(t, kit.File(t, unmoved)).Join(config), "has records of its own")
}

func TestNodeTakesOnlyTheStateThatItHasJoined(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	config, js := clusterConfig(servers, "b"), kit.Must(jetstream.New(servers.Connect()))
	s := joined(t, config)

	path := t.TempDir() + "/state.db"
	kit.Check(Create(path))
	outsider := kit.Must(Open(path))
	defer func() { kit.Check(outsider.Close()) }()
	kit.Check(outsider.UseKey(kit.Key("", core.A256GCM)))
	kit.WantError(t, outsider.Join(config), "another keystore")

	for want, change := range map[string]func(*ClusterConfig){
		"has 1 replicas, and needs 3": func(c *ClusterConfig) { c.Replicas = 3 },
		"needs no max_age": func(c *ClusterConfig) {
			c.Bucket = kit.Must(js.CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: "plain"})).Bucket()
		},
	} {
		changed := config
		change(&changed)
		kit.WantError(t, newStore(t).Join(changed), want)
	}

	config.ProofLife *= 2
	joined(t, config)
	if age := kit.Must(js.Stream(t.Context(), "KV_b_proofs")).CachedInfo().Config.MaxAge; age != config.ProofLife {
		t.Errorf("proofs are kept for %v", age)
	}
	kit.Check(js.DeleteKeyValue(t.Context(), "b_proofs"))
	kit.Eventually(t, "a new bucket of proofs", func() bool { return s.SpendProof([32]byte{}) == nil })

	newer := kit.Must(identities.encrypt(s, identityKey, &identity{Version: newestVersion + 1}))
	kit.Must(clusterOf(s).state.Commit(natskv.Write{Key: identityKey, Value: newer}))
	kit.WantError(t, newStore(t).Join(config), "upgrade edgeauth")

	kit.Check(js.DeleteKeyValue(t.Context(), "b"))
	joined(t, config)
	kit.Eventually(t, "the running node to notice", func() bool {
		err := s.ClusterProblem()
		return err != nil && strings.Contains(err.Error(), "does not hold the state")
	})
	s = reopen(t, s)
	kit.WantError(t, s.Join(config), "does not hold the state")
	kit.Check(js.DeleteKeyValue(t.Context(), "b"))
	kit.WantError(t, reopen(t, s).Join(config), "does not hold the state")
}

func TestUnfinishedLargeUpdateStaysHidden(t *testing.T) {
	t.Parallel()
	s, added := joined(t, clusterConfig(testnats.Start(t, 1), "b")), fleet(2)
	tx := clusterOf(s).begin()
	kit.Check(s.insertClients(tx, added[0], added[1]))
	turn := kit.Must(clusterOf(s).commitInOrder(natskv.Entry{}, tx.writes("cut")))
	_, err := s.Client(t.Context(), added[0].ID)
	if !errors.Is(err, core.ErrNotFound) || len(kit.Must(s.Clients(t.Context()))) > 0 {
		t.Errorf("got %v", err)
	}
	kit.Check(s.AddClients(t.Context(), added[0]))
	finish := []natskv.Write{{Key: completedKeys + nameInKey("cut"), Value: present}}
	if _, err := clusterOf(s).commitInOrder(natskv.Entry{Revision: turn}, finish); !errors.Is(err, natskv.ErrConflict) {
		t.Errorf("finishing after another update: %v", err)
	}
}

// NATS's own client reads the bucket here, as an operator's tools would.
func TestBucketHoldsNoSecretAndItsEntriesExpire(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	config := clusterConfig(servers, "b")
	config.Keys = []byte(`"telltale"`)
	s, js := joined(t, config), kit.Must(jetstream.New(servers.Connect()))
	fill(t, s)
	kit.Check(s.AddClients(t.Context(), &core.Client{ID: "c", Allowed: []core.Allowance{{Audience: "telltale"}}}))
	bucket, stream := kit.Must(js.KeyValue(t.Context(), "b")), kit.Must(js.Stream(t.Context(), "KV_b"))
	expiring := 0
	for _, key := range kit.Must(bucket.Keys(t.Context())) {
		message := kit.Must(stream.GetLastMsgForSubject(t.Context(), "$KV.b."+key))
		if bytes.Contains(kit.Must(bucket.Get(t.Context(), key)).Value(), []byte("telltale")) {
			t.Errorf("%s lies in clear", key)
		}
		if seconds, _ := strconv.Atoi(message.Header.Get("Nats-TTL")); seconds > 0 {
			if expiring++; (time.Duration(seconds)*time.Second - time.Hour - keepExpired).Abs() > time.Minute {
				t.Errorf("%s lasts %d s", key, seconds)
			}
		}
	}
	if expiring != 2*6 {
		t.Errorf("%d entries expire", expiring)
	}
	kit.Must(clusterOf(s).state.Commit(natskv.Write{Key: "brief", Value: present, Life: time.Second}))
	kit.Eventually(t, "an entry to expire", func() bool { return kit.Must(clusterOf(s).get("brief")).Revision == 0 })

	s.revoked.deleteExpired(time.Now())
	kept := isRevoked(s, "t")
	s.revoked.deleteExpired(time.Now().Add(2 * time.Hour))
	if !kept || isRevoked(s, "t") {
		t.Error("the mirror does not delete revocations by their expiry")
	}

	clientKeys := recordKeys(clients.bucket)
	record := kit.Must(bucket.Get(t.Context(), clientKeys+nameInKey("c"))).Value()
	kit.Must(bucket.Put(t.Context(), clientKeys+nameInKey("guest"), record))
	_, err := s.Client(t.Context(), "guest")
	kit.WantError(t, err, "the cluster's state is corrupt")
	kit.WantError(t, s.Check(), "the cluster's state is corrupt")
}

func TestBucketThatGoesBackIsReadAgain(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	config, now := clusterConfig(servers, "b"), time.Now()
	s, earlier := joined(t, config), t.TempDir()+"/earlier"
	servers.Kill(0)
	kit.Check(os.CopyFS(earlier, os.DirFS(servers.StoreDir(0))))
	servers.Restart(0)
	writer := joined(t, config)
	var tokens []core.Revocation
	for _, client := range fleet(200) {
		tokens = append(tokens, core.Revocation{ID: client.ID, Expires: now.Add(time.Hour)})
	}
	kit.Check(errors.Join(writer.Revoke(t.Context(), now, tokens...), writer.Close()))
	hears := func(id string) {
		kit.Eventually(t, id, func() bool {
			revoked, _ := s.Revoked(t.Context(), &core.Token{Claims: core.Claims{ID: id}})
			return revoked
		})
	}
	hears("device-0199")
	servers.Kill(0)
	kit.Check(errors.Join(os.RemoveAll(servers.StoreDir(0)), os.Rename(earlier, servers.StoreDir(0))))
	servers.Restart(0)
	kit.Check(joined(t, config).Revoke(t.Context(), now, core.Revocation{ID: "later", Expires: now.Add(time.Hour)}))
	hears("later")
	hears("device-0199")
}

func TestLargeQuotaHoldsWithinASecond(t *testing.T) {
	t.Parallel()
	s, now := joined(t, clusterConfig(testnats.Start(t, 1), "b")), time.Now()
	save := func(client string) error {
		grant := &core.Grant{ID: secret.Text(12), Terms: core.Terms{ClientID: client}, KeepUntil: now}
		return s.SaveGrant(t.Context(), now, grant)
	}
	first := &core.Grant{ID: "first", Terms: core.Terms{ClientID: "app"}, KeepUntil: now}
	kit.Check(s.SaveGrant(t.Context(), now, first))
	for range undecidedPerClient - 1 {
		kit.Check(save("app"))
	}
	kit.Eventually(t, "the quota", func() bool { return save("app") != nil })
	kit.WantRefusal(t, save("app"), core.TemporarilyUnavailable, "limit")
	kit.Check(s.SaveGrant(t.Context(), now, kit.Must(s.Grant(t.Context(), "first"))))
	kit.Check(save("other"))
}

func TestCrashOfAServerBringsBackNothingThatWasReplaced(t *testing.T) {
	t.Parallel()
	servers, ctx, now := testnats.Start(t, 1), t.Context(), time.Now()
	s := joined(t, clusterConfig(servers, "b"))
	enrolment := &core.Enrolment{Uses: 1, Expires: now.Add(time.Hour)}
	grant := &core.Grant{ID: "g", KeepUntil: now.Add(time.Hour)}
	kit.Check(s.AddUser(ctx, &core.User{Name: "ada"}))
	kit.Check(s.RemoveUser(ctx, "ada"))
	kit.Check(s.AddEnrolment(ctx, now, enrolment))
	kit.Check(s.RemoveEnrolment(ctx, enrolment))
	for range 3 {
		kit.Check(s.SaveGrant(ctx, now, grant))
		grant.Version, grant.KeepUntil = grant.Version+1, now
	}
	stream := kit.Must(kit.Must(jetstream.New(servers.Connect())).Stream(ctx, "KV_b"))
	latest := kit.Must(stream.GetLastMsgForSubject(ctx, "$KV.b."+recordKeys(grants.bucket)+nameInKey("g")))
	if seconds, _ := strconv.Atoi(latest.Header.Get("Nats-TTL")); seconds < 3600 {
		t.Errorf("the grant's last version lasts %d s, and its first longer", seconds)
	}
	markers := ownedKeys + enrolments.bucket + ".>"
	kit.Eventually(t, "markers to expire", func() bool { return kit.Must(clusterOf(s).state.Count(markers)) == 0 })
	servers.Kill(0)
	kit.Eventually(t, "the node to notice", func() bool { return s.ClusterProblem() != nil })
	servers.Restart(0)
	kit.Eventually(t, "contact", func() bool { return s.ClusterProblem() == nil })
	_, userErr := s.User(ctx, "ada")
	_, enrolmentErr := s.Enrolment(ctx, enrolment.Hash)
	if !errors.Is(userErr, core.ErrNotFound) || !errors.Is(enrolmentErr, core.ErrNotFound) {
		t.Errorf("got %v and %v", userErr, enrolmentErr)
	}
	kit.Check(s.AddUser(ctx, &core.User{Name: "ada"}))
	kit.Eventually(t, "the user to count", func() bool { return kit.Must(s.Counts()).Users == 1 })
}
