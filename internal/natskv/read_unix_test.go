//go:build unix

package natskv

import (
	"errors"
	"strconv"
	"syscall"
	"testing"

	"github.com/nats-io/nats.go"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

func TestReplicasAreReadWhileOneIsSilent(t *testing.T) {
	const keys = 20
	servers := testnats.Start(t, 3)
	connect := func(url string) *Bucket {
		conn := kit.Must(Connect(Config{URLs: []string{url}}))
		t.Cleanup(conn.Close)
		return conn.Bucket("b")
	}
	bucket := connect(servers.URLs[0])
	kit.Eventually(t, "the bucket", func() bool { return bucket.Create(Shape{Replicas: 3}) == nil })
	bucket = connect(servers.URLs[servers.Leader("b")])
	for i := range keys {
		kit.Must(bucket.Commit(Write{Key: "k." + strconv.Itoa(i), Value: []byte("v")}))
	}
	follower := (servers.Leader("b") + 1) % 3
	// A follower takes questions only some seconds after it has caught up.
	kit.Eventually(t, "a question to be lost", func() bool {
		servers.Signal(follower, syscall.SIGSTOP)
		for range 10 {
			_, err := bucket.conn.current.Load().RequestMsg(apiMessage("DIRECT.GET.KV_b", query{From: 1}), Timeout/4)
			if errors.Is(err, nats.ErrTimeout) {
				return true
			}
		}
		servers.Signal(follower, syscall.SIGCONT)
		return false
	})
	for range 20 {
		entries, more, err := bucket.askReplica("k.>", 0, keys-1)
		if err != nil || len(entries) != keys-1 || more != 1 {
			t.Fatalf("got %d entries, %d more, and %v", len(entries), more, err)
		}
	}
}
