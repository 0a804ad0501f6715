// Package clockwatch follows a clock that may start in 1970, step back or leap, so that no expired token comes back.
package clockwatch

import (
	"fmt"
	"slices"
	"sync"
	"time"
)

const (
	// FirstYear is when this program was written.
	FirstYear = 2026
	// slack is the error of a clock that is being adjusted, not set.
	slack = 2 * time.Second
	// A longer gap between two readings is a leap, even where no timer can tell.
	longestGap = 24 * time.Hour
	// settling is how long a clock that has leapt must stay there to be believed.
	settling   = time.Hour
	keptEpochs = 8
)

// State is what a Watch knows, and part of the store's format.
type State struct {
	Latest time.Time `json:"latest"`
	// While a leap settles, the clock has gone from LeapFrom to LeapTo.
	LeapFrom time.Time `json:"leap_from,omitzero"`
	LeapTo   time.Time `json:"leap_to,omitzero"`
	// Epoch counts the steps back. Reached is how far time has come since each earlier epoch, the last first.
	Epoch   byte        `json:"epoch,omitempty"`
	Reached []time.Time `json:"reached,omitempty"`
	// Agreed is how far time has come by a clock that another issuer's agreed with.
	Agreed time.Time `json:"agreed,omitzero"`
}

// A Watch is safe for concurrent use.
type Watch struct {
	now func() time.Time

	mu    sync.Mutex
	state State
	// last has the timer's reading too, if the clock gives one.
	last time.Time
	// agrees lasts from a fresh token of another issuer until the clock is set.
	agrees                 bool
	steppedFrom, steppedTo time.Time
}

// New goes on from what an earlier Watch knew.
func New(now func() time.Time, earlier State) *Watch { return &Watch{now: now, state: earlier} }

// read takes note of what the clock has done. It is false of a date that cannot be right.
func (w *Watch) read() (now time.Time, possible bool) {
	reading, s := w.now(), &w.state
	if now = reading.Round(0); now.Year() < FirstYear {
		w.agrees = false
		return now, false
	}
	wasSet := !w.last.IsZero() && now.Sub(w.last.Round(0))-reading.Sub(w.last) > slack
	switch gap := now.Sub(s.Latest); {
	case s.Latest.IsZero():
	case gap < -slack:
		w.stepBack(now)
	case gap > longestGap || wasSet:
		s.LeapFrom, s.LeapTo, w.agrees = w.believed(s.Latest), now, false
	}
	if w.last = reading; now.After(s.Latest) {
		s.Latest = now
	}
	if !s.LeapTo.IsZero() && now.Sub(s.LeapTo) >= settling {
		s.LeapFrom, s.LeapTo = time.Time{}, time.Time{}
	}
	if w.agrees && s.LeapTo.IsZero() && now.After(s.Agreed) {
		s.Agreed = now
	}
	return now, true
}

// believed leaves a leap out until it has settled.
func (w *Watch) believed(now time.Time) time.Time {
	if w.state.LeapTo.IsZero() {
		return now
	}
	return w.state.LeapFrom.Add(now.Sub(w.state.LeapTo))
}

// stepBack cannot know whether the clock was wrong before or is wrong now. Either way, what has expired stays so.
func (w *Watch) stepBack(now time.Time) {
	s := &w.state
	reached := s.Latest
	// The return from a leap into another year costs the tokens of a day, not those that were minted to last.
	if limit := w.believed(reached).Add(longestGap); now.Before(limit) && limit.Before(reached) {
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
	w.steppedFrom, w.steppedTo, w.agrees = s.Latest, now, false
	s.Epoch, s.Latest, s.LeapFrom, s.LeapTo = s.Epoch+1, now, time.Time{}, time.Time{}
}

// Epoch returns the mark for a token that is issued now. It is false if none must be.
func (w *Watch) Epoch() (epoch byte, possible bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, possible = w.read()
	return w.state.Epoch, possible
}

// OwnLapsed reports whether a token that has the mark of an epoch must be refused, whatever its dates say now.
func (w *Watch) OwnLapsed(epoch byte, issued, expires time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, possible := w.read()
	age := min(int(w.state.Epoch-epoch), len(w.state.Reached))
	return !possible || age > 0 && (!expires.After(w.state.Reached[age-1]) || issued.After(w.state.Reached[age-1]))
}

// OtherLapsed is OwnLapsed for another issuer's token or assertion, whose dates the caller has found good.
func (w *Watch) OtherLapsed(expires time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, possible := w.read()
	if !possible || !expires.After(w.state.Agreed) {
		return true
	}
	// One that lasts long is good by a wrong clock too.
	w.agrees = w.agrees || expires.Sub(now) <= longestGap
	return false
}

// Believed returns a date that has surely come, for what cannot be undone: sweeping, and deleting keys.
func (w *Watch) Believed() time.Time {
	w.mu.Lock()
	defer w.mu.Unlock()
	now, _ := w.read()
	return w.believed(now)
}

// Trust takes the operator's word that the clock is right.
func (w *Watch) Trust() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now, possible := w.read(); possible {
		w.state.LeapFrom, w.state.LeapTo, w.state.Agreed, w.steppedTo = time.Time{}, time.Time{}, now, time.Time{}
	}
}

// Problem says why time is not trusted, or returns "".
func (w *Watch) Problem() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	date := func(t time.Time) string { return t.UTC().Format(time.RFC3339) }
	switch now, possible := w.read(); {
	case !possible:
		return fmt.Sprintf("the clock is in %d, so no token is issued or admitted until it is set", now.Year())
	case !w.state.LeapTo.IsZero():
		return fmt.Sprintf("the clock has leapt from %s to %s, so for an hour nothing is swept and no key is rotated", date(w.state.LeapFrom), date(w.state.LeapTo))
	case w.state.Agreed.Sub(now) > slack:
		return fmt.Sprintf("the clock has gone back from %s, so other issuers' tokens that expire before then are refused", date(w.state.Agreed))
	case now.Before(w.steppedFrom) && now.Sub(w.steppedTo) < settling:
		return fmt.Sprintf("the clock has gone back from %s to %s; tokens that had expired stay so", date(w.steppedFrom), date(w.steppedTo))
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
	return state
}
