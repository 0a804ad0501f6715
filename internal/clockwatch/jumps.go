package clockwatch

import (
	"slices"
	"time"
)

const (
	// keptJumps bounds the stored state. A further jump is merged into the last one, which then settles later.
	keptJumps = 8
	// longestUsualJump bounds how far ahead a wrong clock can schedule a new key.
	longestUsualJump = 100 * 24 * time.Hour
)

// A Jump is a move of the clock forward that has not settled, or several that have been merged.
type Jump struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Longest is the length of the longest single move in it.
	Longest time.Duration `json:"longest"`
}

func newJump(from, to time.Time) Jump { return Jump{From: from, To: to, Longest: to.Sub(from)} }

func (s *State) addJump(next Jump) {
	if len(s.Jumps) < keptJumps {
		s.Jumps = append(s.Jumps, next)
		return
	}
	last := &s.Jumps[len(s.Jumps)-1]
	last.From = last.From.Add(next.From.Sub(last.To)) // keeps the running time between the two
	last.To = next.To
	last.Longest = max(last.Longest, next.Longest)
}

// runningTime returns how long the clock has run since the oldest jump, without the later jumps.
func (s *State) runningTime(now time.Time) (total time.Duration) {
	for _, jump := range slices.Backward(s.Jumps) {
		total += now.Sub(jump.To)
		now = jump.From
	}
	return total
}

// settle accepts each jump after which the clock has run for long enough.
func (s *State) settle(now time.Time) {
	for len(s.Jumps) > 0 && s.runningTime(now) >= settling {
		s.UsualJump = 2 * min(s.Jumps[0].Longest, longestUsualJump/2)
		s.Jumps = s.Jumps[1:]
	}
	if len(s.Jumps) == 0 { // the clock has run for a whole hour without a jump, so jumps are not usual here
		s.forgetJumps()
	}
}

// undoJumpsAfter removes the jumps that a step back to now crosses. If the step is shorter than they were, the rest
// stays as a new jump. It returns what the clock would have said before the step without the crossed jumps.
func (s *State) undoJumpsAfter(now time.Time) time.Time {
	first := slices.IndexFunc(s.Jumps, func(jump Jump) bool { return jump.To.After(now) })
	if first < 0 {
		return s.Latest
	}
	crossed := State{Jumps: s.Jumps[first:]}
	beforeJumps := crossed.settledTime(s.Latest)
	s.Jumps = s.Jumps[:first]
	if now.Sub(beforeJumps) > slack {
		s.addJump(newJump(beforeJumps, now))
	}
	return beforeJumps
}

func (s *State) forgetJumps() {
	s.Jumps = nil
	s.UsualJump = 0
}

// settledTime returns now without the jumps that have not settled.
func (s *State) settledTime(now time.Time) time.Time {
	if len(s.Jumps) == 0 {
		return now
	}
	return s.Jumps[0].From.Add(s.runningTime(now))
}

// unusualJump returns the latest jump that has not settled and is longer than those that this board usually makes.
func (s *State) unusualJump() (_ Jump, found bool) {
	for _, jump := range slices.Backward(s.Jumps) {
		if jump.Longest > s.UsualJump {
			return jump, true
		}
	}
	return Jump{}, false
}
