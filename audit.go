package edgeauth

import (
	"context"
	"log/slog"
	"sync/atomic"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/audit"
	"github.com/edgeauth/edgeauth/internal/throttle"
)

// An auditLog writes events. Strangers can cause refusals at will, so those are rationed.
type auditLog struct {
	// to is nil if nothing is to be written.
	to       atomic.Pointer[auditTarget]
	refusals *throttle.Limiter
	skipped  atomic.Uint64
	failing  atomic.Bool
}

type auditTarget struct {
	slog.Handler
	file *audit.File
}

// openAuditLog also follows a file that logrotate has moved. Without a file, only a node writes, to its log.
func (f *directory) openAuditLog(c *config) error {
	var next *auditTarget
	switch settings := c.Audit; {
	case !settings.Enabled:
	case settings.File != "":
		file, err := audit.Open(f.resolve(settings.File), int64(settings.MaxBytes))
		if err != nil {
			return f.inConfig("audit.file", err)
		}
		next = &auditTarget{slog.NewJSONHandler(file, nil), file}
	case f.node != nil:
		next = &auditTarget{Handler: f.logger.Handler()}
	}
	return f.audit.switchTo(next)
}

func (l *auditLog) switchTo(next *auditTarget) error {
	if old := l.to.Swap(next); old != nil {
		return old.file.Close()
	}
	return nil
}

func (f *directory) record(event core.Event) {
	f.counters.count(event)
	l, ctx := &f.audit, context.Background()
	to := l.to.Load()
	if to == nil || event.Kind == core.Admitted || event.Kind == core.UpstreamFailed || !to.Enabled(ctx, slog.LevelInfo) || isRoutine(event.Refusal) {
		return
	}
	if event.Kind == core.Refused && l.refusals.Take("", f.now()) > 0 {
		l.skipped.Add(1)
		return
	}
	line := slog.NewRecord(f.now().UTC(), slog.LevelInfo, "audit", 0)
	add := func(name, value string) {
		if value != "" {
			line.AddAttrs(slog.String(name, value))
		}
	}
	for _, field := range [...][2]string{
		{"event", string(event.Kind)}, {"action", event.Action}, {"target", event.Target}, {"transport", event.Transport}, {"remote", event.Remote},
		{"client_id", event.ClientID}, {"sub", event.Subject}, {"aud", event.Audience}, {"scope", event.Scope.String()}, {"format", string(event.Format)}, {"jti", event.TokenID},
	} {
		add(field[0], field[1])
	}
	if event.Refusal != nil {
		add("error", string(event.Refusal.Code))
		add("reason", event.Refusal.Redacted())
	}
	if event.Failed {
		line.AddAttrs(slog.Bool("failed", true))
	}
	if skipped := l.skipped.Swap(0); skipped > 0 {
		line.AddAttrs(slog.Uint64("refusals_skipped", skipped))
	}
	if err := to.Handle(ctx, line); !l.failing.Swap(err != nil) && err != nil {
		f.logger.Error("the audit log cannot be written", "error", err)
	}
}

// isRoutine is for the refusals that are steps of a protocol.
func isRoutine(refusal *core.Error) bool {
	return refusal != nil && (refusal.Code == core.UseDPoPNonce || refusal.Code == core.AuthorizationPending)
}
