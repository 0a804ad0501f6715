package store

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
)

var (
	clockStates = table[clockwatch.State]{bucket: "clock", noun: "state of the clock"}
	proofSkews  = table[time.Duration]{bucket: "proof_leads", noun: "lead of proofs"}
)

// singleRecord names the record of a table that has only one.
const singleRecord = "node"

// WatchClock makes the store watch a clock for jumps, starting from the state that SaveClock has written.
// The store then deletes a record only if it has expired by a date that the watch trusts.
func (s *Store) WatchClock(now func() time.Time) (*clockwatch.Watch, error) {
	earlier, err := clockStates.read(s.file, singleRecord)
	if errors.Is(err, core.ErrNotFound) {
		earlier, err = new(clockwatch.State), nil
	}
	if err != nil {
		return nil, err
	}
	s.watch = clockwatch.New(now, *earlier)
	return s.watch, nil
}

// firstSaveAfterJump is how long a run must last to count towards the hour that a jump of the clock needs.
const firstSaveAfterJump = 5 * time.Second

// SaveClock writes if the clock has been set, or has advanced by more than interval. After a jump it writes sooner:
// each time that the time since the jump has doubled. So a power cut loses at most half of a short run.
func (s *Store) SaveClock(interval time.Duration) error {
	state := s.watch.State()
	saved, err := clockStates.read(s.file, singleRecord)
	if err != nil {
		return clockStates.write(s.file, singleRecord, &state)
	}
	if !state.LeapTo.IsZero() {
		interval = min(interval, max(saved.Latest.Sub(state.LeapTo), firstSaveAfterJump))
	}
	wasSet := saved.Epoch != state.Epoch || !saved.LeapTo.Equal(state.LeapTo) || saved.Agreed.After(state.Agreed)
	isDue := state.Latest.Sub(saved.Latest) > interval
	if !wasSet && !isDue {
		return nil
	}
	return clockStates.write(s.file, singleRecord, &state)
}

// deletionTime returns now, or an earlier date if the clock has jumped ahead and is not trusted yet.
func (s *Store) deletionTime(now time.Time) time.Time {
	if s.watch == nil {
		return now
	}
	if settled := s.watch.SettledTime(); settled.Before(now) {
		return settled
	}
	return now
}

// ProofLead returns what SetProofLead has written, or core.ErrNotFound.
func (s *Store) ProofLead() (time.Duration, error) {
	lead, err := proofSkews.read(s.file, singleRecord)
	if err != nil {
		return 0, err
	}
	return *lead, nil
}

// SetProofLead stores the allowed clock skew: how far ahead of the clock an accepted proof may be dated.
func (s *Store) SetProofLead(lead time.Duration) error {
	return proofSkews.write(s.file, singleRecord, &lead)
}
