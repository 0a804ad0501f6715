package coap

import (
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/coapconn"
)

const (
	// cleanupInterval is how often all peers are looked at. Observations are checked every second.
	cleanupInterval = 5 * time.Second
	// purgeInterval is how often the OSCORE contexts of expired or revoked tokens are deleted.
	purgeInterval = 10 * time.Minute
	// expiryGrace gives a client time to receive a 4.01 and renew its token,
	// before its session ends as RFC 9202 §5 demands.
	expiryGrace = 30 * time.Second
)

// everySecond calls work until ctx ends.
func everySecond(ctx context.Context, work func()) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}

// runMaintenance does the periodic work until ctx ends.
func (s *socket) runMaintenance(ctx context.Context) {
	lastCleanup := s.config.Now()
	lastPurge := lastCleanup
	everySecond(ctx, func() {
		s.reviewObservations()
		now := s.config.Now()
		if now.Sub(lastCleanup).Abs() >= cleanupInterval {
			lastCleanup = now
			s.cleanUp(now)
		}
		if s.dtls == nil && now.Sub(lastPurge).Abs() >= purgeInterval {
			lastPurge = now
			s.contexts.discardUnless(s.config.Verifier.Holds)
		}
	})
}

// reviewObservations ends the observations that are no longer allowed, without waiting for their next notification.
func (s *socket) reviewObservations() {
	for _, observed := range s.allObservations() {
		if err := verifier.Recheck(observed.ctx, observed.call.checkAccess); err != nil {
			observed.refuse(err)
		}
	}
}

func (s *socket) cleanUp(now time.Time) {
	s.transfers.deleteExpired(now)
	for _, p := range slices.Concat(s.authenticated.all(), s.anonymous.all()) {
		p.deleteOldExchanges(now)
		if p.hasLostAccess(now) || p.hasGoneAway(now) {
			p.end()
		}
	}
	if s.dtls != nil {
		s.dtls.ParkIdle()
	}
}

func (p *peer) deleteOldExchanges(now time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.exchanges.deleteOld(now)
}

// hasLostAccess reports whether the peer's OSCORE context is gone, or it has had no valid token for expiryGrace.
func (p *peer) hasLostAccess(now time.Time) bool {
	s := p.socket
	if p.security != nil && s.contexts.find(p.security.name) != p.security {
		return true
	}
	if p.role.holder == nil || s.config.Verifier.Holds(p.role.holder) {
		p.tokenlessSince = time.Time{}
		return false
	}
	if p.tokenlessSince.IsZero() {
		p.tokenlessSince = now
	}
	if now.Sub(p.tokenlessSince) < expiryGrace {
		return false
	}
	s.contexts.discard(p.security)
	return true
}

// hasGoneAway reports whether the peer has been silent for too long. An observer is silent for as long as nothing
// changes. So it is first sent its latest notifications again, and stays if it acknowledges one (RFC 7641 §4.5).
func (p *peer) hasGoneAway(now time.Time) bool {
	silence := p.silence(now)
	isObserver := p.observing.Load() > 0
	if p.session == nil && !isObserver { // it is needed only for retransmissions, since a context outlives its peer
		return silence > exchangeLifetime && !p.isBusy()
	}
	if silence <= p.socket.config.SessionIdle {
		return false
	}
	if !isObserver {
		return true
	}
	sinceProbe := now.Sub(p.probedAt)
	isUnanswered := sinceProbe < silence
	if isUnanswered {
		return sinceProbe > coapconn.MaxTransmitWait
	}
	p.probedAt = now
	p.repeatNotifications()
	return false
}
