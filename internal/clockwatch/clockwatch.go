// Package clockwatch follows a clock that may start in 1970, step back or jump forward, so that no expired token
// becomes valid again and nothing is deleted too early.
//
// # Steps back
//
// Each step back starts a new epoch, and a token carries the number of the epoch in which it was issued. Say that a
// token of epoch 0 expires at 11:00, and at 12:00 the clock is set to 10:00. The watch notes that epoch 0 has reached
// 12:00. The token stays expired, while one that is issued now, in epoch 1, works until 11:00.
//
// # Jumps forward
//
// The clock has jumped if two readings are more than a day apart, or if it has moved further than the monotonic
// clock and any suspend explain. A jump settles once the clock has run for an hour after it. That hour may be
// spread over several runs. Until then, [Watch.SettledTime] leaves the jump out. A step back undoes only as much of a
// jump as it crosses: after a jump of ten years and a step back of 3 s, the new year still needs its hour.
//
// Say that a board stops on day 1 at 08:00, and then runs from 08:00 to 08:25 on every second day:
//
//	The clock says   SettledTime    Why
//	day 3, 08:25     day 1, 08:25   the first jump has had 25 minutes
//	day 5, 08:25     day 1, 08:50   the first has had 50 minutes, and the second 25
//	day 7, 08:25     day 3, 09:15   the first has settled, at 08:10
//	day 9, 08:25     day 5, 09:15   the second has settled
//
// Such a board always has a jump that has not settled. So from day 7 on, jumps of up to twice the length of the last
// settled one count as usual, and [Watch.Problem] no longer reports them. If the board then starts ten years ahead,
// that is reported. Usual or not, each jump needs its own hour before it counts.
package clockwatch

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/internal/suspend"
)

const (
	// FirstYear is when this program was written.
	FirstYear = 2026
	// slack is the largest move that counts as an adjustment of the clock, and not as a step or a jump.
	slack = 2 * time.Second
	// A longer gap between two readings is a jump, even where no timer can tell.
	longestGap = 24 * time.Hour
	// settling is how long a clock must run after a jump for that jump to count.
	settling   = time.Hour
	keptEpochs = 8
)

// State is what a Watch knows, and part of the store's format.
type State struct {
	Latest time.Time `json:"latest"`
	// Jumps have not settled, and the oldest is first.
	Jumps []Jump `json:"jumps,omitempty"`
	// UsualJump is the length up to which a jump is no problem. It is zero unless the board's runs are short.
	UsualJump time.Duration `json:"usual_jump,omitempty"`
	// LeapFrom and LeapTo are all of Jumps as one, for versions that know no more: when the clock said LeapTo,
	// the settled time was LeapFrom.
	LeapFrom time.Time `json:"leap_from,omitzero"`
	LeapTo   time.Time `json:"leap_to,omitzero"`
	// Epoch counts the steps back.
	Epoch byte `json:"epoch,omitempty"`
	// Reached has, for each earlier epoch, the latest date seen in it or after it. The newest epoch is first.
	Reached []time.Time `json:"reached,omitempty"`
	// Agreed is the latest date seen while the clock agreed with another issuer's.
	Agreed time.Time `json:"agreed,omitzero"`
}

// A Watch is safe for concurrent use.
type Watch struct {
	now       func() time.Time
	suspended func() time.Duration

	mu    sync.Mutex
	state State
	// last has the monotonic reading too, if the clock gives one. lastSuspended is what suspended has last returned.
	last          time.Time
	lastSuspended time.Duration
	// agrees is true from the time that another issuer's fresh token is accepted until the clock is set.
	agrees                 bool
	steppedFrom, steppedTo time.Time
}

// New returns a Watch that continues from the state of an earlier one.
func New(now func() time.Time, earlier State) *Watch { return newWatch(now, suspend.Total, earlier) }

func newWatch(now func() time.Time, suspended func() time.Duration, state State) *Watch {
	state.Jumps = slices.Clone(state.Jumps)
	if len(state.Jumps) == 0 && !state.LeapTo.IsZero() { // an older version has written it
		state.addJump(newJump(state.LeapFrom, state.LeapTo))
	}
	state.LeapFrom = time.Time{}
	state.LeapTo = time.Time{}
	return &Watch{now: now, suspended: suspended, state: state, lastSuspended: suspended()}
}

// read reads the clock, and records any step back or jump. possible is false for a date before FirstYear.
func (w *Watch) read() (now time.Time, possible bool) {
	s := &w.state
	reading := w.now()
	now = reading.Round(0)
	if now.Year() < FirstYear {
		w.agrees = false
		return now, false
	}
	wasSet := w.wasSetForward(reading)
	w.last = reading
	switch gap := now.Sub(s.Latest); {
	case s.Latest.IsZero():
	case gap < -slack:
		w.stepBack(now)
	case gap > longestGap || wasSet:
		s.addJump(newJump(s.Latest, now))
		w.agrees = false
	}
	if now.After(s.Latest) {
		s.Latest = now
	}
	s.settle(now)
	// Agreed keeps up with the date by which records are deleted, so that it covers each assertion that is forgotten.
	if settled := s.settledTime(now); w.agrees && settled.After(s.Agreed) {
		s.Agreed = settled
	}
	return now, true
}

// wasSetForward reports whether the wall clock has moved further since the last reading than time has passed.
// It asks for the time in suspend only if the two clocks differ, since every request comes here.
func (w *Watch) wasSetForward(reading time.Time) bool {
	if w.last.IsZero() {
		return false
	}
	unexplained := reading.Round(0).Sub(w.last.Round(0)) - reading.Sub(w.last)
	if unexplained.Abs() < time.Millisecond {
		return false
	}
	suspended := w.suspended()
	unexplained -= suspended - w.lastSuspended
	w.lastSuspended = suspended
	return unexplained > slack
}

// stepBack starts a new epoch. Whether the clock was wrong before or is wrong now, expired tokens stay expired.
func (w *Watch) stepBack(now time.Time) {
	s := &w.state
	reached := s.Latest
	beforeJumps := s.undoJumpsAfter(now)
	// If the clock returns from a jump into another year, tokens lose at most a day. Long-lived ones stay valid.
	if limit := beforeJumps.Add(longestGap); now.Before(limit) && limit.Before(reached) {
		reached = limit
	}
	s.Reached = append([]time.Time{reached}, s.Reached...)
	for i, earlier := range s.Reached {
		if earlier.Before(reached) {
			s.Reached[i] = reached
		}
	}
	if len(s.Reached) > keptEpochs { // the oldest has the latest date, and stands for its neighbour too
		s.Reached = slices.Delete(s.Reached, keptEpochs-1, keptEpochs)
	}
	w.steppedFrom, w.steppedTo = s.Latest, now
	w.agrees = false
	s.Epoch++
	s.Latest = now
	s.UsualJump = 0
}

// Epoch returns the epoch for a token that is issued now. If possible is false, no token must be issued.
func (w *Watch) Epoch() (epoch byte, possible bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, possible = w.read()
	return w.state.Epoch, possible
}

// OwnTokenExpired reports whether a token from that epoch must be refused, whatever its dates say now.
func (w *Watch) OwnTokenExpired(epoch byte, issued, expires time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, possible := w.read()
	if !possible {
		return true
	}
	age := min(int(w.state.Epoch-epoch), len(w.state.Reached))
	if age == 0 {
		return false
	}
	reached := w.state.Reached[age-1]
	hadExpired := !expires.After(reached)
	issuedDuringAJump := issued.After(reached)
	return hadExpired || issuedDuringAJump
}

// OutsideTokenExpired is OwnTokenExpired for another issuer's token or assertion, whose dates the caller has checked.
func (w *Watch) OutsideTokenExpired(expires time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, possible := w.read()
	if !possible || !expires.After(w.state.Agreed) {
		return true
	}
	// Only a short-lived token shows that the two clocks agree. A long-lived one is valid by a wrong clock too.
	w.agrees = w.agrees || expires.Sub(now) <= longestGap
	return false
}

// SettledTime returns a date that has surely come, for what cannot be undone: deleting expired records and keys.
func (w *Watch) SettledTime() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, possible := w.read()
	if !possible {
		return now
	}
	return w.state.settledTime(now)
}

// Trust accepts the current date, because the operator has confirmed it.
func (w *Watch) Trust() {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, possible := w.read()
	if !possible {
		return
	}
	w.state.forgetJumps()
	w.state.Agreed = now
	w.steppedTo = time.Time{}
}

// Problem says why time is not trusted, or returns "".
func (w *Watch) Problem() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	date := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
	now, possible := w.read()
	jump, hasJumped := w.state.unusualJump()
	switch {
	case !possible:
		return fmt.Sprintf("the clock is in %d, so no token is issued or admitted until it is set", now.Year())
	case hasJumped:
		return fmt.Sprintf("the clock has jumped from %s to %s, so until it has run for an hour, "+
			"nothing is deleted by the new date and no key is rotated", date(jump.From), date(jump.To))
	case w.state.Agreed.Sub(now) > slack:
		return fmt.Sprintf("the clock has gone back from %s, "+
			"so other issuers' tokens that expire before then are refused", date(w.state.Agreed))
	case now.Before(w.steppedFrom) && now.Sub(w.steppedTo) < settling:
		return fmt.Sprintf("the clock has gone back from %s to %s; tokens that had expired stay so",
			date(w.steppedFrom), date(w.steppedTo))
	}
	return ""
}

// State returns what the next Watch is to start from.
func (w *Watch) State() State {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.read()
	state := w.state
	state.Reached = slices.Clone(state.Reached)
	state.Jumps = slices.Clone(state.Jumps)
	if len(state.Jumps) > 0 {
		state.LeapTo = state.Jumps[len(state.Jumps)-1].To
		state.LeapFrom = state.settledTime(state.LeapTo)
	}
	return state
}
