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

// runCleanups deletes what is no longer needed, until ctx ends.
func (s *socket) runCleanups(ctx context.Context) {
	lastCleanup := s.config.Now()
	lastPurge := lastCleanup
	everySecond(ctx, func() {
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
		p.endIfUnauthorized(now)
		p.endIfIdle(now)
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

// endIfUnauthorized ends a peer whose OSCORE context is gone, or that has had no valid token for expiryGrace.
func (p *peer) endIfUnauthorized(now time.Time) {
	s := p.socket
	if p.security != nil && s.contexts.find(p.security.name) != p.security {
		p.end()
		return
	}
	if p.role.holder == nil || s.config.Verifier.Holds(p.role.holder) {
		p.tokenlessSince = time.Time{}
		return
	}
	if p.tokenlessSince.IsZero() {
		p.tokenlessSince = now
	}
	if now.Sub(p.tokenlessSince) >= expiryGrace {
		s.contexts.discard(p.security)
		p.end()
	}
}

// endIfIdle ends a peer that has been silent for too long.
func (p *peer) endIfIdle(now time.Time) {
	silence := p.silence(now)
	switch {
	case p.observing.Load() > 0:
		p.probeIfIdle(now)
	case p.session != nil:
		if silence > p.socket.config.SessionIdle {
			p.end()
		}
	case silence > exchangeLifetime && !p.isBusy(): // it is only for retransmissions, since a context outlives its peer
		p.end()
	}
}

// probeIfIdle finds out whether a silent observer is still there, since it says nothing while nothing changes. It gets
// its latest notifications again, and stays if it acknowledges one (RFC 7641 §4.5).
func (p *peer) probeIfIdle(now time.Time) {
	silence := p.silence(now)
	if silence <= p.socket.config.SessionIdle {
		return
	}
	silentSince := now.Add(-silence)
	if isProbed := p.probedAt.After(silentSince); !isProbed {
		p.probedAt = now
		p.repeatNotifications()
		return
	}
	if now.Sub(p.probedAt) > coapconn.MaxTransmitWait {
		p.end()
	}
}
