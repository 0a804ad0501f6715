package testnats

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// AccountWithLimit is a setting for Start. It puts every client into an account that can store that many bytes.
func AccountWithLimit(bytes int) string {
	const format = "accounts {edge {jetstream {max_file: %d}, users: [{user: edge}]}}\nno_auth_user: edge"
	return fmt.Sprintf(format, bytes)
}

// JetStream returns NATS's own client, with which a test acts as the operator.
func (s *Servers) JetStream() jetstream.JetStream {
	return kit.Must(jetstream.New(s.Connect()))
}

// EditBucket changes the settings of a bucket's stream, and returns those that it had.
func (s *Servers) EditBucket(bucket string, edit func(*jetstream.StreamConfig)) jetstream.StreamConfig {
	s.t.Helper()
	js := s.JetStream()
	before := kit.Must(js.Stream(s.t.Context(), "KV_"+bucket)).CachedInfo().Config
	after := before
	edit(&after)
	kit.Must(js.UpdateStream(s.t.Context(), after))
	return before
}

// Fill has another stream take all of the account's storage but for about that many bytes.
// The function that it returns frees the storage again.
func (s *Servers) Fill(leave int) (free func()) {
	s.t.Helper()
	js := s.JetStream()
	ctx := s.t.Context()
	config := jetstream.StreamConfig{Name: "filler", Replicas: len(s.URLs)}
	kit.Eventually(s.t, "a stream to fill", func() bool {
		attempt, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		_, err := js.CreateStream(attempt, config)
		return err == nil
	})
	reserve := kit.Must(js.Publish(ctx, "filler", make([]byte, leave)))
	for size := 1 << 16; size > 0; {
		if _, err := js.Publish(ctx, "filler", make([]byte, size)); err != nil {
			size /= 2
		}
	}
	if leave > 0 {
		kit.Check(kit.Must(js.Stream(ctx, "filler")).DeleteMsg(ctx, reserve.Sequence))
	}
	return func() { kit.Check(js.DeleteStream(ctx, "filler")) }
}

// Snapshot copies the files of a single server, which it restarts for that.
// The function that it returns restarts the server on the copy.
func (s *Servers) Snapshot() (restore func()) {
	s.t.Helper()
	snapshot := filepath.Join(s.t.TempDir(), "snapshot")
	s.Kill(0)
	kit.Check(os.CopyFS(snapshot, os.DirFS(s.StoreDir(0))))
	s.Restart(0)
	return func() {
		s.Kill(0)
		kit.Check(os.RemoveAll(s.StoreDir(0)))
		kit.Check(os.Rename(snapshot, s.StoreDir(0)))
		s.Restart(0)
	}
}
