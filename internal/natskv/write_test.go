package natskv

import (
	"errors"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
)

func TestBatchNamesTheRefusalOfAWriteInItsMiddle(t *testing.T) {
	servers := testnats.Start(t, 1, testnats.AccountWithLimit(1<<16))
	conn := kit.Must(Connect(Config{URLs: servers.URLs}))
	defer conn.Close()
	bucket := conn.Bucket("b")
	kit.Eventually(t, "the bucket", func() bool { return bucket.Create(Shape{Replicas: 1}) == nil })
	servers.EditBucket("b", func(c *jetstream.StreamConfig) { c.MaxMsgSize = 1 << 10 })
	// NATS checks no limit of an account that has never stored anything.
	kit.Must(bucket.Commit(Write{Key: "earlier", Value: []byte("v")}))
	commit := func(size int) error {
		small := []byte("v")
		_, err := bucket.Commit(
			Write{Key: "first", Value: small},
			Write{Key: "middle", Value: make([]byte, size)},
			Write{Key: "last", Value: small},
		)
		return err
	}
	for want, size := range map[error]int{ErrTooLarge: 1 << 11, ErrFull: 1 << 17} {
		t.Run(want.Error(), func(t *testing.T) {
			for range 60 { // more batches than a server holds back at once
				if err := commit(size); !errors.Is(err, want) {
					t.Fatalf("got %v", err)
				}
			}
			if entry := kit.Must(bucket.Get("first")); entry.Revision != 0 {
				t.Errorf("a part of the batch is stored: %+v", entry)
			}
		})
	}
	if err := commit(1); err != nil {
		t.Fatal(err)
	}
}
