package telemetry

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A countingWriter is a log that counts its writes, and fails them with err.
type countingWriter struct {
	mu            sync.Mutex
	writes, lines int
	err           error
}

func (w *countingWriter) Write(text []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.writes++
	w.lines += bytes.Count(text, []byte("\n"))
	return len(text), w.err
}

func (w *countingWriter) failWith(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.err = err
}

func (w *countingWriter) want(t *testing.T, writes, lines int) {
	t.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.writes != writes || w.lines != lines {
		t.Fatalf("%d lines in %d writes", w.lines, w.writes)
	}
}

func TestOnlyIssuedTokensWaitAndNotForLong(t *testing.T) {
	for name, flush := range map[string]struct {
		act   func(*AuditLog)
		lines int
	}{
		"the delay":     {func(*AuditLog) { time.Sleep(maxDelay) }, 0},
		"a stop":        {func(l *AuditLog) { kit.Check(l.Close()) }, 0},
		"a reload":      {func(l *AuditLog) { kit.Check(l.UseLogger()) }, 0},
		"a revocation":  {func(l *AuditLog) { l.write(core.Event{Kind: core.Revoked}) }, 1},
		"a line of log": {func(l *AuditLog) { l.logger.With("a", 1).WithGroup("b").Warn("c") }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				out := new(countingWriter)
				audit := newAuditLog(slog.New(NewLogHandler(out, slog.LevelInfo)), time.Now)
				kit.Check(audit.UseLogger())
				for range 5 {
					audit.write(core.Event{Kind: core.Issued})
				}
				out.want(t, 1, 1)
				flush.act(audit)
				out.want(t, 2, 5+flush.lines)
			})
		})
	}
}

func TestFailureOfADelayedWriteIsReportedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, full := new(countingWriter), new(countingWriter)
		audit := newAuditLog(slog.New(NewLogHandler(log, slog.LevelInfo)), time.Now)
		audit.target.handler = NewLogHandler(full, slog.LevelInfo)
		audit.write(core.Event{Kind: core.Issued})
		full.failWith(os.ErrClosed)
		for range 20 {
			audit.write(core.Event{Kind: core.Issued})
			time.Sleep(maxDelay / 3)
		}
		log.want(t, 1, 1)
	})
}

func TestNoLineIsLostToAReloadOrARotation(t *testing.T) {
	const writers, linesEach, maxBytes = 4, 250, 60_000
	path := filepath.Join(t.TempDir(), "audit.log")
	audit := newAuditLog(slog.New(slog.DiscardHandler), time.Now)
	kit.Check(audit.UseFile(path, maxBytes))
	kit.Race(writers, func() bool {
		for i := range linesEach {
			audit.write(core.Event{Kind: core.Issued, TokenID: fmt.Sprint(i)})
			if i%70 == 0 {
				kit.Check(audit.UseFile(path, maxBytes))
			}
		}
		return true
	})
	kit.Check(audit.Close())
	older, newer := string(kit.Must(os.ReadFile(path+".1"))), string(kit.Must(os.ReadFile(path)))
	if len(older) > maxBytes || !strings.HasSuffix(older, "}\n") {
		t.Errorf("the rotated file has %d bytes, and ends in %q", len(older), older[len(older)-10:])
	}
	if lines := strings.Count(older+newer, "\n"); lines != writers*linesEach {
		t.Errorf("%d lines were written", lines)
	}
}

func TestLostLinesAreReportedEvenIfTheNextWriteSucceeds(t *testing.T) {
	for _, next := range []core.EventKind{core.Issued, core.Revoked} {
		t.Run(string(next), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				log, disk := new(countingWriter), new(countingWriter)
				audit := newAuditLog(slog.New(NewLogHandler(log, slog.LevelInfo)), time.Now)
				audit.target.handler = NewLogHandler(disk, slog.LevelInfo)
				audit.write(core.Event{Kind: core.Issued})
				disk.failWith(os.ErrClosed)
				audit.write(core.Event{Kind: core.Issued})
				time.Sleep(3 * maxDelay)
				disk.failWith(nil)
				audit.write(core.Event{Kind: next})
				log.want(t, 1, 1)
			})
		})
	}
}
