package verifier

import (
	"errors"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/replay"
)

// A History lets a verifier refuse the proofs that an earlier process has accepted, with no write for each.
type History interface {
	// ProofLead returns the last value of SetProofLead, or core.ErrNotFound if no process has come before.
	ProofLead() (time.Duration, error)
	// SetProofLead stores, durably, how far ahead of the clock accepted proofs may be dated. It is called a few times in a run.
	SetProofLead(time.Duration) error
	// IsNew reports whether a token was surely issued after the start, and after the clock last stepped back.
	IsNew(*core.Token) bool
}

// clockSlack is a step back, in seconds, that the replay table's floor deals with.
const clockSlack = 5

// spentProofs are the replay table, and the dates for which that cannot vouch: those of
// proofs from before a restart, or from before the clock stepped back. They are in doubt.
type spentProofs struct {
	config *Config
	nonces *nonces

	mu      sync.Mutex
	table   *replay.Table
	started time.Time
	// inherited is the earlier process's lead, or negative. lead is this one's, and stored what History has.
	inherited, lead, stored time.Duration
	// latest is the clock's last reading, and forgotten the last date that the table dropped at a step back.
	latest, forgotten int64
}

func newSpentProofs(config *Config, nonces *nonces) (*spentProofs, error) {
	s := &spentProofs{config: config, nonces: nonces, started: config.Now(), inherited: -1, table: replay.New(config.RememberedProofs, wholeSeconds(config.MaxProofAge)+1)}
	if config.History == nil {
		return s, nil
	}
	lead, err := config.History.ProofLead()
	switch {
	case errors.Is(err, core.ErrNotFound):
		s.stored = -1
		_ = s.coverLead(0, false) // if it fails, the first proof tries again
		return s, nil
	case err != nil:
		return nil, err
	}
	s.inherited, s.stored = lead, lead
	return s, nil
}

// doubted returns the last date in doubt. The start is reckoned back from now, in case the clock has been set since.
func (s *spentProofs) doubted(now time.Time) int64 {
	if s.inherited < 0 {
		return s.forgotten
	}
	return max(s.forgotten, now.Round(0).Add(s.inherited-now.Sub(s.started)).Unix())
}

func (s *spentProofs) readClock() time.Time {
	now := s.config.Now()
	if now.Unix() < s.latest-clockSlack {
		s.latest, s.forgotten = 0, max(s.forgotten, s.table.Forget())
		s.nonces.generation.Add(1)
	}
	s.latest = max(s.latest, now.Unix())
	return now
}

var errInDoubt = errors.New("the proof may have been accepted before")

// spend takes a proof that is in doubt only if it shows that it is new. A nonce does, since nonces die with the process and at a step back.
func (s *spentProofs) spend(p *presentation, id replay.ID, issued time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, history := s.readClock(), s.config.History
	if !p.hasNonce || p.generation != s.nonces.generation.Load() {
		doubted := s.doubted(now)
		if issued.Unix() <= doubted && (history == nil || !p.coversToken || !history.IsNew(p.token)) {
			return errInDoubt
		}
		if history != nil && s.coverLead(issued.Unix()-now.Unix(), now.Unix() > doubted) != nil {
			return errInDoubt
		}
	}
	return s.table.Spend(p.clientID, id, issued.Unix(), now.Unix())
}

// coverLead rounds up, so that a run writes four times at most. The inherited lead stays for as long as it matters.
func (s *spentProofs) coverLead(seconds int64, inheritedIsPast bool) error {
	lead := s.lead
	for _, step := range []time.Duration{2 * time.Second, 8 * time.Second, s.config.MaxClockAhead + time.Second} {
		if wholeSeconds(lead) < seconds {
			lead = step
		}
	}
	if lead > s.stored || lead < s.stored && inheritedIsPast {
		// A full disk must not stop the proofs that the stored value covers.
		if err := s.config.History.SetProofLead(lead); err != nil && lead > s.stored {
			return err
		}
		s.stored = lead
	}
	s.lead = lead
	return nil
}
