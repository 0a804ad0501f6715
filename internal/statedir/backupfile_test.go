package statedir

import (
	"bytes"
	"context"
	"errors"
	"io"
	"testing"
)

func TestCopyBackupStopsAtItsLimit(t *testing.T) {
	const limit = 2 << 20
	source := bytes.NewReader(make([]byte, 4*limit))
	if err := copyBackup(t.Context(), io.Discard, source, limit); err == nil || source.Len() < 2*limit {
		t.Fatalf("got %v with %d bytes left", err, source.Len())
	}
	var copied bytes.Buffer
	if err := copyBackup(t.Context(), &copied, io.LimitReader(source, limit), limit); err != nil {
		t.Fatalf("a backup of exactly the limit: %v", err)
	}
	if copied.Len() != limit {
		t.Fatalf("%d bytes were copied", copied.Len())
	}
}

func TestCopyBackupStopsWhenInterrupted(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := copyBackup(ctx, io.Discard, bytes.NewReader([]byte("PK")), 10); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
}
