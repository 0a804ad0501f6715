package store

import (
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clockwatch"
)

var (
	clockStates = table[clockwatch.State]{bucket: "clock", noun: "state of the clock", local: true}
	proofLeads  = table[time.Duration]{bucket: "proof_leads", noun: "lead of proofs", local: true}
)

const onlyRecord = "node"

// KeepTime has the store follow a clock. It goes on from what SaveTime has written, and deletes only what has
// expired by a date that it believes.
func (s *Store) KeepTime(now func() time.Time) (*clockwatch.Watch, error) {
	earlier, err := clockStates.read(s, onlyRecord)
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

// SaveTime writes if the clock has been set, or has gone on by more than interval. After a jump it writes sooner:
// each time that the time since the jump has doubled. So a power cut loses at most half of a short run.
func (s *Store) SaveTime(interval time.Duration) error {
	state := s.watch.State()
	saved, err := clockStates.read(s, onlyRecord)
	if err != nil {
		return clockStates.write(s, onlyRecord, &state)
	}
	if !state.LeapTo.IsZero() {
		interval = min(interval, max(saved.Latest.Sub(state.LeapTo), firstSaveAfterJump))
	}
	wasSet := saved.Epoch != state.Epoch || !saved.LeapTo.Equal(state.LeapTo) || saved.Agreed.After(state.Agreed)
	isDue := state.Latest.Sub(saved.Latest) > interval
	if !wasSet && !isDue {
		return nil
	}
	return clockStates.write(s, onlyRecord, &state)
}

func (s *Store) sweepTime(now time.Time) time.Time {
	if s.watch == nil {
		return now
	}
	if believed := s.watch.Believed(); believed.Before(now) {
		return believed
	}
	return now
}

// ProofLead is what SetProofLead has written, or else core.ErrNotFound.
func (s *Store) ProofLead() (time.Duration, error) {
	lead, err := proofLeads.read(s, onlyRecord)
	if err != nil {
		return 0, err
	}
	return *lead, nil
}

// SetProofLead notes how far ahead of the clock the proofs that have been accepted may be dated.
func (s *Store) SetProofLead(lead time.Duration) error {
	return proofLeads.write(s, onlyRecord, &lead)
}
