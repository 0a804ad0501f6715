package telemetry

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// An AuditLog writes a line for each event that an operator may ask about later.
//
// In its own file, and in a log from NewLogHandler, the lines of issued tokens may wait in a lineBuffer. Any other line
// is written before its request is answered, together with all that waits.
type AuditLog struct {
	logger *slog.Logger
	now    func() time.Time
	// refusals limits the rate of those lines, since unauthenticated clients can cause them at will.
	refusals *throttle.Limiter
	skipped  atomic.Uint64
	failing  atomic.Bool

	// mu is held for reading while a line is written, so that no line goes to a target that has been closed.
	mu     sync.RWMutex
	target auditTarget
}

// An auditTarget is where lines go. The zero value writes nothing.
type auditTarget struct {
	handler slog.Handler
	// file is nil if the lines go to the node's log.
	file *auditFile
}

func (t auditTarget) write(ctx context.Context, line slog.Record, mayWait bool) error {
	if flushing, isBuffered := t.handler.(flushingHandler); isBuffered && mayWait {
		return flushing.Handler.Handle(ctx, line)
	}
	return t.handler.Handle(ctx, line)
}

func (t auditTarget) flush() error {
	if flushing, isBuffered := t.handler.(flushingHandler); isBuffered {
		return flushing.buffer.flush()
	}
	return nil
}

func newAuditLog(logger *slog.Logger, now func() time.Time) *AuditLog {
	const burst = 200
	return &AuditLog{logger: logger, now: now, refusals: throttle.New(burst, time.Second)}
}

// UseFile appends to a file as JSON lines. Calling it again follows a file that logrotate has moved.
func (l *AuditLog) UseFile(path string, maxBytes int64) error {
	return l.switchTo(func() (auditTarget, error) {
		file := &auditFile{path: path, maxBytes: maxBytes}
		if err := file.reopen(); err != nil {
			return auditTarget{}, err
		}
		buffer := newLineBuffer(file, int(min(bufferBytes, maxBytes)))
		return auditTarget{flushingHandler{slog.NewJSONHandler(buffer, nil), buffer}, file}, nil
	})
}

// UseLogger writes to the node's log.
func (l *AuditLog) UseLogger() error {
	return l.switchTo(func() (auditTarget, error) { return auditTarget{handler: l.logger.Handler()}, nil })
}

// Close writes the lines that wait, and stops writing until the next UseFile or UseLogger.
func (l *AuditLog) Close() error {
	return l.switchTo(func() (auditTarget, error) { return auditTarget{}, nil })
}

// switchTo flushes the old target before it opens the next, since the flush may rotate the file that both use.
func (l *AuditLog) switchTo(open func() (auditTarget, error)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.target
	l.report(old.flush())
	next, err := open()
	if err != nil {
		return err
	}
	l.target = next
	if old.file == nil {
		return nil
	}
	return old.file.close()
}

func (l *AuditLog) write(event core.Event) {
	if !isAudited(event) {
		return
	}
	ctx := context.Background()
	l.mu.RLock()
	defer l.mu.RUnlock()
	if l.target.handler == nil || !l.target.handler.Enabled(ctx, slog.LevelInfo) {
		return
	}
	if event.Kind == core.Refused && l.refusals.Take("", l.now()) > 0 {
		l.skipped.Add(1)
		return
	}
	line := lineOf(event, l.now().UTC())
	if skipped := l.skipped.Swap(0); skipped > 0 {
		line.AddAttrs(slog.Uint64("refusals_skipped", skipped))
	}
	l.report(l.target.write(ctx, line, event.Kind == core.Issued))
}

// report logs the first of a series of failures to write.
func (l *AuditLog) report(err error) {
	wasFailing := l.failing.Swap(err != nil)
	if err != nil && !wasFailing {
		l.logger.Error("the audit log cannot be written", "error", err)
	}
}

// isAudited leaves out what happens on every request, and the refusals that are steps of a protocol.
func isAudited(event core.Event) bool {
	if event.Kind == core.Admitted || event.Kind == core.UpstreamFailed {
		return false
	}
	refusal := event.Refusal
	return refusal == nil || refusal.Code != core.UseDPoPNonce && refusal.Code != core.AuthorizationPending
}

func lineOf(event core.Event, at time.Time) slog.Record {
	const mostAttributes = 14
	attributes := make([]slog.Attr, 0, mostAttributes)
	add := func(name, value string) {
		if value != "" {
			attributes = append(attributes, slog.String(name, value))
		}
	}
	add("event", string(event.Kind))
	add("action", event.Action)
	add("target", event.Target)
	add("transport", event.Transport)
	add("remote", event.Remote)
	add("client_id", event.ClientID)
	add("sub", event.Subject)
	add("aud", event.Audience)
	add("scope", event.Scope.String())
	add("format", string(event.Format))
	add("jti", event.TokenID)
	if event.Refusal != nil {
		add("error", string(event.Refusal.Code))
		add("reason", event.Refusal.Redacted())
	}
	if event.Failed {
		attributes = append(attributes, slog.Bool("failed", true))
	}
	line := slog.NewRecord(at, slog.LevelInfo, "audit", 0)
	line.AddAttrs(attributes...)
	return line
}
