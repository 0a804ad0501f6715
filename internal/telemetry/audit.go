package telemetry

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// An AuditLog writes a line for each event that an operator may ask about later.
type AuditLog struct {
	logger *slog.Logger
	now    func() time.Time
	// target is nil if nothing is to be written.
	target atomic.Pointer[auditTarget]
	// refusals limits the rate of those lines, since unauthenticated clients can cause them at will.
	refusals *throttle.Limiter
	skipped  atomic.Uint64
	failing  atomic.Bool
}

type auditTarget struct {
	slog.Handler
	// file is nil if the lines go to the node's log.
	file *auditFile
}

func newAuditLog(logger *slog.Logger, now func() time.Time) *AuditLog {
	const burst = 200
	return &AuditLog{logger: logger, now: now, refusals: throttle.New(burst, time.Second)}
}

// UseFile appends to a file as JSON lines. Calling it again follows a file that logrotate has moved.
func (l *AuditLog) UseFile(path string, maxBytes int64) error {
	file := &auditFile{path: path, maxBytes: maxBytes}
	if err := file.reopen(); err != nil {
		return err
	}
	return l.switchTo(&auditTarget{Handler: slog.NewJSONHandler(file, nil), file: file})
}

// UseLogger writes to the node's log.
func (l *AuditLog) UseLogger() error { return l.switchTo(&auditTarget{Handler: l.logger.Handler()}) }

// Close stops writing, until the next UseFile or UseLogger.
func (l *AuditLog) Close() error { return l.switchTo(nil) }

func (l *AuditLog) switchTo(next *auditTarget) error {
	old := l.target.Swap(next)
	if old == nil || old.file == nil {
		return nil
	}
	return old.file.close()
}

func (l *AuditLog) write(event core.Event) {
	ctx := context.Background()
	target := l.target.Load()
	if target == nil || !isAudited(event) || !target.Enabled(ctx, slog.LevelInfo) {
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
	err := target.Handle(ctx, line)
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
	line := slog.NewRecord(at, slog.LevelInfo, "audit", 0)
	add := func(name, value string) {
		if value != "" {
			line.AddAttrs(slog.String(name, value))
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
		line.AddAttrs(slog.Bool("failed", true))
	}
	return line
}
