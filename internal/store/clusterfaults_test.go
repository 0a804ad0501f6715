package store

import (
	"errors"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/secret"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

// A clusterLog collects what a node logs.
type clusterLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func logOf(config *ClusterConfig) *clusterLog {
	log := new(clusterLog)
	config.Logger = slog.New(slog.NewTextHandler(log, nil))
	return log
}

func (l *clusterLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *clusterLog) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), text)
}

func awaitContact(t *testing.T, s *Store) {
	t.Helper()
	kit.Eventually(t, "contact", func() bool { return s.ClusterProblem() == nil })
}

// awaitHeartbeats returns once the node has renewed its lease that many times.
func awaitHeartbeats(t *testing.T, s *Store, count int) {
	t.Helper()
	for range count {
		last := clusterOf(s).contact.Load()
		kit.Eventually(t, "a heartbeat", func() bool { return clusterOf(s).contact.Load() != last })
	}
}

func awaitError(t *testing.T, text string, attempt func() error) {
	t.Helper()
	kit.Eventually(t, "an error with "+text, func() bool {
		err := attempt()
		return err != nil && strings.Contains(err.Error(), text)
	})
}

func awaitRevoked(t *testing.T, s *Store, id string) {
	t.Helper()
	kit.Eventually(t, "the revocation of "+id, func() bool {
		revoked, _ := s.Revoked(t.Context(), &core.Token{Claims: core.Claims{ID: id}})
		return revoked
	})
}

func revokeForAnHour(t *testing.T, s *Store, id string) {
	t.Helper()
	kit.Eventually(t, "a revocation to be stored", func() bool {
		return s.Revoke(t.Context(), time.Now(), core.Revocation{ID: id, Expires: time.Now().Add(time.Hour)}) == nil
	})
}

// advanceRevision raises the bucket's revision, as the traffic of other nodes does.
func advanceRevision(s *Store, by int) {
	writes := make([]natskv.Write, by)
	for i := range writes {
		writes[i] = natskv.Write{Key: "traffic." + secret.Text(6), Value: present}
	}
	kit.Must(clusterOf(s).state.Commit(writes...))
}

func spendNewProof(s *Store) error { return s.SpendProof([32]byte(secret.Bytes(32))) }

func TestNodeThatIsAwayDuringARestoreHearsLaterRevocations(t *testing.T) {
	t.Parallel()
	for name, isInSnapshot := range map[string]bool{"it is older than the copy": true, "it is younger": false} {
		t.Run(name, func(t *testing.T) {
			servers := testnats.Start(t, 1)
			proxy := servers.Proxy()
			config := clusterConfig(servers, "b")
			awayConfig := config
			awayConfig.NATS.URLs = []string{proxy.URL}
			log := logOf(&awayConfig)
			writer := joined(t, config)
			var away *Store
			if isInSnapshot {
				away = joined(t, awayConfig)
			}
			restore := servers.Snapshot()
			if !isInSnapshot {
				away = joined(t, awayConfig)
			}
			awaitHeartbeats(t, writer, 2)
			advanceRevision(writer, 100)
			awaitHeartbeats(t, away, 2)
			if log.has("gone back") {
				t.Fatal("a restart of NATS is taken for a restore")
			}

			proxy.Cut()
			restore()
			revokeForAnHour(t, writer, "later")
			advanceRevision(writer, 300)
			proxy.Resume()
			awaitHeartbeats(t, away, 2)
			if revoked, err := away.Revoked(t.Context(), &core.Token{Claims: core.Claims{ID: "later"}}); !revoked {
				t.Errorf("the token is not revoked; the error is %v", err)
			}
			if !log.has("gone back") {
				t.Error("the node has not warned")
			}
		})
	}
}

func TestIdleNodesCauseNoAPIErrors(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	js := servers.JetStream()
	config := clusterConfig(servers, "b")
	s := joined(t, config)
	awaitHeartbeats(t, joined(t, config), 2)
	before := kit.Must(js.AccountInfo(t.Context())).API.Errors
	awaitHeartbeats(t, s, 3)
	if count := kit.Must(js.AccountInfo(t.Context())).API.Errors - before; count != 0 {
		t.Errorf("got %d errors", count)
	}
}

func TestBucketsThatCanLoseRecordsAreRefusedAtStart(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	js := servers.JetStream()
	type settings = jetstream.StreamConfig
	for want, edit := range map[string]func(*settings){
		"retention interest":  func(c *settings) { c.Retention = jetstream.InterestPolicy },
		"retention workqueue": func(c *settings) { c.Retention = jetstream.WorkQueuePolicy },
		"sources":             func(c *settings) { c.Sources = []*jetstream.StreamSource{{Name: "other"}} },
		"subjects":            func(c *settings) { c.Subjects, c.RePublish = []string{secret.Text(6)}, nil },
		"no_ack":              func(c *settings) { c.NoAck = true },
		"persist_mode": func(c *settings) {
			c.PersistMode = jetstream.AsyncPersistMode
			c.AllowAtomicPublish = false
		},
		"subject_transform": func(c *settings) {
			c.SubjectTransform = &jetstream.SubjectTransformConfig{Source: c.Subjects[0], Destination: "moved.>"}
		},
	} {
		for _, suffix := range []string{"", "_proofs"} {
			t.Run(want+suffix, func(t *testing.T) {
				config := clusterConfig(servers, secret.Text(6))
				first := joined(t, config)
				first.disconnect()
				name := "KV_" + config.Bucket + suffix
				changed := kit.Must(js.Stream(t.Context(), name)).CachedInfo().Config
				edit(&changed)
				kit.Check(js.DeleteStream(t.Context(), name))
				kit.Must(js.CreateStream(t.Context(), changed))
				err := reopen(t, first).Join(config)
				kit.WantError(t, err, want)
				kit.WantError(t, err, name+" ")
			})
		}
	}
}

func TestRunningNodeRefusesProofsOnceTheirBucketCanLoseThem(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	type settings = jetstream.StreamConfig
	for want, edit := range map[string]func(*settings){
		"retention": func(c *settings) { c.Retention = jetstream.InterestPolicy },
		"max_age":   func(c *settings) { c.MaxAge, c.Duplicates = time.Second, time.Second },
		"discard":   func(c *settings) { c.Discard = jetstream.DiscardOld },
		"max_msgs":  func(c *settings) { c.MaxMsgs = 1 },
		"max_bytes": func(c *settings) { c.MaxBytes = 100 },
	} {
		t.Run(want, func(t *testing.T) {
			config := clusterConfig(servers, secret.Text(6))
			s := joined(t, config)
			kit.Check(errors.Join(s.SpendProof([32]byte{}), spendNewProof(s), spendNewProof(s)))
			awaitHeartbeats(t, s, 3)
			good := servers.EditBucket(config.Bucket+"_proofs", edit)
			awaitError(t, want, func() error { return spendNewProof(s) })
			kit.Must(s.Clients(t.Context()))

			// The bucket may have lost the first proof, so the repair alone is not enough.
			servers.EditBucket(config.Bucket+"_proofs", func(c *settings) { *c = good })
			awaitHeartbeats(t, s, 2)
			kit.WantRefusal(t, s.SpendProof([32]byte{}), core.TemporarilyUnavailable, "replay")
		})
	}
}

func TestProofsAreTakenAgainOnceTheLostOnesAreTooOld(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	config := clusterConfig(servers, "b")
	config.ProofLife = 2 * time.Second
	s := joined(t, config)
	good := servers.EditBucket("b_proofs", func(c *jetstream.StreamConfig) { c.Retention = jetstream.InterestPolicy })
	awaitError(t, "retention", func() error { return spendNewProof(s) })
	servers.EditBucket("b_proofs", func(c *jetstream.StreamConfig) { *c = good })
	kit.Eventually(t, "a proof to be taken", func() bool { return spendNewProof(s) == nil })
}

func TestRunningNodeRefusesAStateBucketThatCanLoseRecords(t *testing.T) {
	t.Parallel()
	servers := testnats.Start(t, 1)
	type settings = jetstream.StreamConfig
	for want, edit := range map[string]func(*settings){
		"max_age":                 func(c *settings) { c.MaxAge = time.Hour },
		"discard":                 func(c *settings) { c.Discard = jetstream.DiscardOld },
		"max_msgs_per_subject":    func(c *settings) { c.MaxMsgsPerSubject = 2 },
		"discard_new_per_subject": func(c *settings) { c.DiscardNewPerSubject = true },
	} {
		t.Run(want, func(t *testing.T) {
			config := clusterConfig(servers, secret.Text(6))
			s := joined(t, config)
			good := servers.EditBucket(config.Bucket, edit)
			awaitError(t, want, s.ClusterProblem)
			kit.WantError(t, s.Spend(t.Context(), time.Now(), "idp", "1", time.Now().Add(time.Hour)), want)
			servers.EditBucket(config.Bucket, func(c *settings) { *c = good })
			awaitContact(t, s)
		})
	}
}

func TestWriteThatIsTooLargeIsNamedAndTheNodeGoesOn(t *testing.T) {
	t.Parallel()
	const usual = "max_payload: 1048576\nmax_control_line: 4096"
	large := &core.TrustedIssuer{Name: strings.Repeat("x", 1500)}
	large.Allowed = []core.Allowance{{Audience: strings.Repeat("x", 9000)}}
	lower := func(old, replacement string) func(*testing.T, *testnats.Servers) {
		return func(t *testing.T, servers *testnats.Servers) {
			servers.Reload(old, replacement)
			kit.Eventually(t, "the reload", func() bool {
				conn := servers.Connect()
				defer conn.Close()
				message := &nats.Msg{Subject: large.Name, Data: make([]byte, 9000)}
				return errors.Join(conn.PublishMsg(message), conn.Flush()) != nil
			})
		}
	}
	for name, test := range map[string]struct {
		settings string
		change   func(*testing.T, *testnats.Servers)
	}{
		"the server's max_payload": {settings: "max_payload: 8192"},
		"the account's max_payload": {
			settings: "accounts {a {jetstream: on, limits {max_payload: 8192}, users: [{user: u}]}}\nno_auth_user: u",
		},
		"a max_payload that is lowered":      {usual, lower("1048576", "8192")},
		"a max_control_line that is lowered": {usual, lower("line: 4096", "line: 1024")},
		"the stream's max_msg_size": {change: func(_ *testing.T, servers *testnats.Servers) {
			servers.EditBucket("b", func(c *jetstream.StreamConfig) { c.MaxMsgSize = 8192 })
		}},
	} {
		t.Run(name, func(t *testing.T) {
			servers := testnats.Start(t, 1, test.settings)
			config := clusterConfig(servers, "b")
			s := joined(t, config)
			if test.change != nil {
				test.change(t, servers)
			}
			err := s.AddTrustedIssuer(t.Context(), large)
			if err == nil || !strings.Contains(err.Error(), "too large") {
				t.Errorf("got %v", err)
			}
			revokeForAnHour(t, joined(t, config), "later")
			awaitRevoked(t, s, "later")
			awaitContact(t, s)
			kit.Check(s.AddTrustedIssuer(t.Context(), &core.TrustedIssuer{Name: "small"}))
		})
	}
}
