// Package telemetry tells the operator what a node does, in the audit log and in Prometheus metrics.
package telemetry

import (
	"log/slog"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A Recorder is told of a node's events, and counts and logs them. It is safe for concurrent use.
type Recorder struct {
	Audit   *AuditLog
	Metrics *Metrics
}

// New returns a Recorder whose audit log is off until it is configured.
func New(logger *slog.Logger, now func() time.Time) *Recorder {
	return &Recorder{Audit: newAuditLog(logger, now), Metrics: newMetrics()}
}

// Observe is a core.Observer.
func (r *Recorder) Observe(event core.Event) {
	r.Metrics.count(event)
	r.Audit.write(event)
}
