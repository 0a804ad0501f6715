package verifier

import (
	"bytes"
	"crypto/hmac"
	"encoding/binary"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/suspend"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// ClientNonce returns the cnonce for AS Request Creation Hints (RFC 9200 §5.3.1), or nil if tokens need none.
func (v *Verifier) ClientNonce() []byte {
	if !v.config.Clockless || v.config.NoClientNonce {
		return nil
	}
	return v.clientNonceOf(v.clientNoncePeriod(v.config.Now()))
}

// clientNoncePeriod uses the timer, so that setting the wall clock back does not make an old cnonce valid again.
func (v *Verifier) clientNoncePeriod(now time.Time) int64 {
	return int64(v.countdowns.elapsed(now) / v.nonces.periodLength)
}

func (v *Verifier) clientNonceOf(period int64) []byte {
	return v.nonces.sum(binary.BigEndian.AppendUint64([]byte("cnonce"), uint64(period)))[:8]
}

func (v *Verifier) checkClientNonce(nonce []byte, now time.Time) error {
	if v.config.NoClientNonce {
		return nil
	}
	period := v.clientNoncePeriod(now)
	if hmac.Equal(nonce, v.clientNonceOf(period)) || hmac.Equal(nonce, v.clientNonceOf(period-1)) {
		return nil
	}
	const hint = "the token needs a fresh cnonce from this server's hints"
	return core.Refuse(core.InvalidToken, hint).Because(core.StaleNonce)
}

// longestCountdown keeps a deadline from overflowing.
const longestCountdown = 200 * 365 * 24 * time.Hour

// countdowns expire tokens on a server that has no clock (RFC 9200 §5.10.3). Such a token has a lifetime (exi),
// which counts from when the server first sees it, and a sequence number in its ID.
//
// The server cannot remember every expired token, so it keeps a floor for each issuer. For example, when it deletes
// the countdown of token 7, the floor becomes 8. Token 7 cannot then start a second countdown, and an unseen token 5
// is refused too.
type countdowns struct {
	capacity int
	// started and suspended make the timer: see elapsed.
	started   time.Time
	suspended func() time.Duration

	mu sync.Mutex
	// running has the deadline of each token on the timer, in the order in which they were first seen.
	running *lru.Map[countdownName, time.Duration]
	// floors has, for each issuer, the least sequence number that has not expired.
	floors map[string]uint64
}

type countdownName struct {
	issuer   string
	sequence uint64
}

func newCountdowns(capacity int, now time.Time) *countdowns {
	return &countdowns{
		capacity:  capacity,
		started:   now,
		suspended: suspend.Total,
		running:   lru.New[countdownName, time.Duration](capacity),
		floors:    map[string]uint64{},
	}
}

// elapsed reads the timer. A reading of time.Now is measured by the monotonic clock, which stops while the machine
// is suspended, so that time is added. Any other clock is taken to count it.
func (c *countdowns) elapsed(now time.Time) time.Duration {
	elapsed := now.Sub(c.started)
	isMonotonic := now != now.Round(0) // Round drops the monotonic reading, which Equal would ignore
	if isMonotonic {
		elapsed += c.suspended()
	}
	return elapsed
}

// sequenceOf reads the number that follows one of our names in the token's ID.
func sequenceOf(claims *core.Claims, ours []string) (sequence uint64, ok bool) {
	id, _ := b64.Decode(claims.ID)
	for _, audience := range ours {
		number, found := bytes.CutPrefix(id, []byte(audience))
		if found && len(number) > 0 && len(number) <= 8 {
			sequence = binary.BigEndian.Uint64(append(make([]byte, 8-len(number)), number...))
			return sequence, sequence < 1<<63
		}
	}
	return 0, false
}

// startCountdown replaces the dates of a token that has just been opened by a deadline on our own timer.
func (v *Verifier) startCountdown(token *core.Token, now time.Time) error {
	claims := &token.Claims
	if err := v.checkAudience(token, now); err != nil {
		return err
	}
	sequence, ok := sequenceOf(claims, v.audiencesAt(token.ProtectedBy))
	if !ok || claims.Lifetime <= 0 {
		return core.Refuse(core.InvalidToken,
			"this server has no clock: a token needs exi, and a cti of the audience and a sequence number")
	}
	c := v.countdowns
	name := countdownName{token.ProtectedBy, sequence}
	elapsed := c.elapsed(now)
	c.mu.Lock()
	defer c.mu.Unlock()
	deadline, known := c.running.Peek(name)
	if !known {
		if err := v.checkClientNonce(claims.ClientNonce, now); err != nil {
			return err
		}
		c.deleteExpired(elapsed)
		if sequence < c.floors[name.issuer] {
			return core.Refuse(core.InvalidToken, "the token, or a later one, has expired")
		}
		deadline = elapsed + min(claims.Lifetime, longestCountdown)
		c.running.Put(name, deadline)
	}
	claims.Expires = now.Add(deadline - elapsed)
	claims.NotBefore = time.Time{}
	return nil
}

// countdownHasEnded asks the timer about a token that was opened earlier. Its Expires is too late if the machine
// has been suspended since then.
func (v *Verifier) countdownHasEnded(token *core.Token, now time.Time) bool {
	sequence, ok := sequenceOf(&token.Claims, v.audiencesAt(token.ProtectedBy))
	if !ok {
		return false // startCountdown refuses it
	}
	c := v.countdowns
	elapsed := c.elapsed(now)
	c.mu.Lock()
	defer c.mu.Unlock()
	deadline, isRunning := c.running.Peek(countdownName{token.ProtectedBy, sequence})
	if !isRunning {
		return sequence < c.floors[token.ProtectedBy]
	}
	return elapsed >= deadline
}

// deleteExpired deletes the oldest countdowns while they have ended or the table is full. It raises the floor past
// each, so a deleted token counts as expired and no countdown starts twice.
func (c *countdowns) deleteExpired(elapsed time.Duration) {
	for {
		name, deadline, found := c.running.Oldest()
		if !found {
			return
		}
		isRunning := elapsed < deadline
		hasRoom := c.running.Len() < c.capacity
		if isRunning && hasRoom {
			return
		}
		c.running.Delete(name)
		c.floors[name.issuer] = max(c.floors[name.issuer], name.sequence+1)
	}
}
