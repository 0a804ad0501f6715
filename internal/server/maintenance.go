package server

import (
	"cmp"
	"context"
	"time"

	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/assemble"
)

// maintenance is the work that goes by the clock. One goroutine does it all.
type maintenance struct {
	*assemble.Parts
	issuer *issuer.Issuer
	// clockProblem is the last that has been logged.
	clockProblem string
	keysChecked  time.Time
}

// run works once a second, until ctx ends.
func (m *maintenance) run(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		m.ListRevokedElsewhere(ctx, m.issuer)
		m.checkClock()
		if m.Store.ClusterProblem() == nil {
			m.checkKeys(ctx)
		}
	}
}

// indexHandles gives handles to the clients that an earlier release has added. It does not hold up the start, since it
// may read the names of a whole fleet.
func indexHandles(ctx context.Context, parts *assemble.Parts) {
	const retryAfter = 10 * time.Second
	for attempt := 1; ; attempt++ {
		err := parts.Store.IndexHandles(ctx)
		if err == nil || ctx.Err() != nil {
			return
		}
		if attempt == 1 && parts.Store.ClusterProblem() == nil {
			parts.Logger.Warn("the handles of some clients may not work yet", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryAfter):
		}
	}
}

// checkClock logs each change of trust once.
func (m *maintenance) checkClock() {
	problem := m.Clock.Problem()
	switch problem {
	case m.clockProblem:
	case "":
		m.Logger.Info("time is trusted again")
	default:
		m.Logger.Warn("time is not trusted: " + problem)
	}
	m.clockProblem = problem
	m.SaveClockIfDue()
}

// checkKeys looks for due rotations every hour, or ten times in each period of rotation if that is more often.
func (m *maintenance) checkKeys(ctx context.Context) {
	if !m.Keys.IsSettled() {
		_ = m.Keys.Settle(ctx) // it is tried again in a second
	}
	if m.clockProblem != "" {
		return
	}
	interval := min(time.Hour, cmp.Or(m.Live().Keys.RotateEvery.Duration/10, time.Hour))
	now := m.Now()
	if now.Sub(m.keysChecked).Abs() < interval {
		return
	}
	m.keysChecked = now
	if err := m.Keys.RotateDue(ctx); err != nil {
		m.Logger.Error("keys could not be rotated or deleted", "error", err)
	}
}
