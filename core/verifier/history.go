package verifier

import (
	"errors"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/replay"
)

// Replay protection after a restart
//
// The replay table is in memory, because a disk write for each proof would wear out flash. After a restart the table
// is empty, so an attacker could replay a proof that the earlier process accepted. The verifier prevents that by date:
// it works out the latest date that such a proof can have, the cutoff, and distrusts every proof up to that date.
//
// The cutoff is not simply the time of the restart, because a client's clock may run ahead of ours. So each process
// stores one number in its History: the largest clock skew of the proofs that it has accepted. It rounds that up to
// 2 s, 8 s or the limit, and stores it before it accepts the proof. The next process adds it to its own start time.
//
// An example:
//
//	12:00:00  A proof dated 12:00:05 arrives. The verifier stores a skew of 8 s, and accepts the proof.
//	12:00:01  The server restarts and reads the 8 s. The cutoff is 12:00:09.
//	12:00:02  An attacker replays the proof. It is not in the table, but it is dated before the cutoff: refused.
//	12:00:03  An honest client sends a new proof dated 12:00:03. It looks the same, and is refused too.
//	12:00:10  A proof dated 12:00:10 is after the cutoff, and needs only the table.
//
// The honest client need not wait. A proof up to the cutoff is accepted if it shows that it was made after the
// restart: it signs a nonce of this process, or a token that was issued since the start. A DPoP client is refused
// with use_dpop_nonce, and succeeds on its second try.
//
// When the clock jumps back, dates that the table has already deleted become acceptable again. The verifier treats
// that like a restart: it empties the table, moves the cutoff to the latest date that the table has seen, and starts
// a new generation of nonces.

// A History lets a verifier refuse the proofs that an earlier process has accepted, without a write for each proof.
type History interface {
	// ProofLead returns the last value of SetProofLead, or core.ErrNotFound if no process has come before.
	ProofLead() (time.Duration, error)
	// SetProofLead durably stores the clock skew: how far ahead of the clock accepted proofs may be dated.
	// A process calls it only a few times.
	SetProofLead(time.Duration) error
	// IsNew reports whether a token was certainly issued after the start, and after the clock last jumped back.
	IsNew(*core.Token) bool
}

const (
	// toleratedJumpSeconds is the largest jump back of the clock that is left to the replay table's own floor.
	toleratedJumpSeconds = 5
	// noSkew stands for a skew that has never been stored.
	noSkew time.Duration = -1
)

var errMayBeReplay = errors.New("the proof may have been accepted before")

// usedProofs is the replay table, together with the cutoff up to which that table is incomplete.
type usedProofs struct {
	config  *Config
	nonces  *nonces
	started time.Time
	// inheritedSkew is what the earlier process stored, or noSkew.
	inheritedSkew time.Duration

	mu    sync.Mutex
	table *replay.Table
	// skew covers the proofs that this process has accepted. storedSkew is what the History holds now.
	skew, storedSkew time.Duration
	// latestTime is the clock's highest reading since it last jumped back, in Unix seconds.
	latestTime int64
	// jumpCutoff is the latest date that the table had seen when the clock jumped back, in Unix seconds.
	jumpCutoff int64
}

func newUsedProofs(config *Config, nonces *nonces) (*usedProofs, error) {
	u := &usedProofs{
		config:        config,
		nonces:        nonces,
		started:       config.Now(),
		inheritedSkew: noSkew,
		table:         replay.New(config.RememberedProofs, wholeSeconds(config.MaxProofAge)+1),
	}
	if config.History == nil {
		return u, nil
	}
	skew, err := config.History.ProofLead()
	if errors.Is(err, core.ErrNotFound) {
		u.storedSkew = noSkew
		_ = u.storeSkew(0, false) // if it fails, the first proof tries again
		return u, nil
	}
	if err != nil {
		return nil, err
	}
	u.inheritedSkew = skew
	u.storedSkew = skew
	return u, nil
}

// consume records a proof, unless it is a replay or may be one.
func (u *usedProofs) consume(p *presentation, id replay.ID, issued time.Time) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	now := u.readClock()
	hasCurrentNonce := p.hasOwnNonce && p.generation == u.nonces.generation.Load()
	if !hasCurrentNonce {
		if err := u.checkCutoff(p, issued, now); err != nil {
			return err
		}
	}
	return u.table.Spend(p.clientID, id, issued.Unix(), now.Unix())
}

// checkCutoff refuses a proof that may be older than the table. It also makes sure that the next process's cutoff
// will cover this proof.
func (u *usedProofs) checkCutoff(p *presentation, issued, now time.Time) error {
	history := u.config.History
	cutoff := u.cutoff(now)
	if issued.Unix() <= cutoff {
		signsNewToken := history != nil && p.coversToken && history.IsNew(p.token)
		if !signsNewToken {
			return errMayBeReplay
		}
	}
	if history == nil {
		return nil
	}
	cutoffHasPassed := now.Unix() > cutoff
	if err := u.storeSkew(issued.Unix()-now.Unix(), cutoffHasPassed); err != nil {
		return errMayBeReplay
	}
	return nil
}

// cutoff returns the latest date, in Unix seconds, of an accepted proof that the table may not know.
func (u *usedProofs) cutoff(now time.Time) int64 {
	if u.inheritedSkew < 0 {
		return u.jumpCutoff
	}
	// The start is counted back from now by the monotonic clock, because the wall clock may have been set since.
	uptime := now.Sub(u.started)
	restartCutoff := now.Round(0).Add(u.inheritedSkew - uptime).Unix()
	return max(u.jumpCutoff, restartCutoff)
}

// readClock returns the time. If the clock has jumped back, it resets the table and the nonces first.
func (u *usedProofs) readClock() time.Time {
	now := u.config.Now()
	if now.Unix() < u.latestTime-toleratedJumpSeconds {
		u.latestTime = 0
		latestDate := u.table.Forget()
		u.jumpCutoff = max(u.jumpCutoff, latestDate)
		u.nonces.generation.Add(1)
	}
	u.latestTime = max(u.latestTime, now.Unix())
	return now
}

// storeSkew makes the stored skew cover a proof that is dated secondsAhead of the clock. It rounds up, so that a
// process writes four times at most. It lowers an inherited skew only after the cutoff has passed, because another
// restart before that would still need it.
func (u *usedProofs) storeSkew(secondsAhead int64, cutoffHasPassed bool) error {
	skew := u.skew
	for _, step := range []time.Duration{2 * time.Second, 8 * time.Second, u.config.MaxClockAhead + time.Second} {
		if wholeSeconds(skew) < secondsAhead {
			skew = step
		}
	}
	mustRaise := skew > u.storedSkew
	mayLower := skew < u.storedSkew && cutoffHasPassed
	if mustRaise || mayLower {
		err := u.config.History.SetProofLead(skew)
		// A failure to lower it is harmless. A full disk must not stop the proofs that the stored value covers.
		if err != nil && mustRaise {
			return err
		}
		u.storedSkew = skew
	}
	u.skew = skew
	return nil
}
