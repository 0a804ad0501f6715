package clockwatch

import (
	"encoding/json"
	"strings"
	"sync"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
)

// A board has a wall clock and a monotonic one, which it reads together as time.Now does.
type board struct {
	*Watch
	t         *testing.T
	reading   time.Time
	suspended time.Duration
}

func newBoard(t *testing.T) *board {
	b := &board{t: t, reading: time.Now(), suspended: 7 * time.Hour}
	b.start(State{})
	return b
}

func (b *board) start(earlier State) {
	b.Watch = newWatch(func() time.Time { return b.reading }, func() time.Duration { return b.suspended }, earlier)
	b.Epoch()
}

func (b *board) date() time.Time { return b.reading.Round(0) }

// run lets time pass, and has the watch look at the clock at least once an hour.
func (b *board) run(d time.Duration) {
	for ; d > 0; d -= time.Hour {
		b.reading = b.reading.Add(min(d, time.Hour))
		b.Epoch()
	}
}

// set moves the wall clock alone.
func (b *board) set(by time.Duration) {
	b.reading = kit.ShiftWallClock(b.reading, by)
	b.Epoch()
}

func (b *board) sleep(d time.Duration) {
	b.suspended += d
	b.set(d)
}

// reboot starts a new watch from the stored state, with a clock that has moved meanwhile.
func (b *board) reboot(moved time.Duration) {
	var stored State
	kit.Check(json.Unmarshal(kit.Must(json.Marshal(b.State())), &stored))
	b.reading = kit.ShiftWallClock(b.reading, moved)
	b.start(stored)
}

// runBriefly has the board run for 25 minutes after each of several outages.
func (b *board) runBriefly(times int, outage time.Duration) {
	for range times {
		b.reboot(outage)
		b.run(25 * time.Minute)
	}
}

func (b *board) wantProblem(text string) {
	b.t.Helper()
	if got := b.Problem(); !strings.Contains(got, text) || (got == "") != (text == "") {
		b.t.Fatalf("the problem is %q, want %q", got, text)
	}
}

func (b *board) wantLag(want time.Duration) {
	b.t.Helper()
	if got := b.date().Sub(b.SettledTime()); got != want {
		b.t.Fatalf("the believed date is %v behind, want %v", got, want)
	}
}

// issue returns what tells whether a token that is issued now has lapsed.
func (b *board) issue(lifetime time.Duration) (hasLapsed func() bool) {
	epoch, _ := b.Epoch()
	issued := b.date()
	return func() bool { return b.OwnTokenExpired(epoch, issued, issued.Add(lifetime)) }
}

func TestWhatCountsAsAJump(t *testing.T) {
	for _, c := range []struct {
		name string
		move func(*board)
		jump time.Duration
	}{
		{"running", func(b *board) { b.run(3 * day) }, 0},
		{"adjusted forward", func(b *board) { b.set(slack) }, 0},
		{"adjusted back", func(b *board) { b.set(-slack) }, 0},
		{"set forward", func(b *board) { b.set(slack + time.Second) }, slack + time.Second},
		{"off for a day", func(b *board) { b.reboot(day) }, 0},
		{"off for longer", func(b *board) { b.reboot(day + time.Second) }, day + time.Second},
		{"suspended for hours", func(b *board) { b.sleep(8 * time.Hour) }, 0},
		{"suspended for days", func(b *board) { b.sleep(2 * day) }, 2 * day},
		{"suspended and set forward", func(b *board) {
			b.suspended += time.Hour
			b.set(2 * time.Hour)
		}, 2 * time.Hour},
		{"set forward after many short suspends", func(b *board) {
			for range 100 {
				b.sleep(time.Second)
			}
			b.set(time.Minute)
		}, time.Minute},
		{"hours on a clock with no monotonic reading", func(b *board) { b.reading = b.date().Add(8 * time.Hour) }, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBoard(t)
			c.move(b)
			b.wantLag(c.jump)
			if c.jump == 0 {
				b.wantProblem("")
				return
			}
			b.run(time.Hour - time.Second)
			b.wantProblem("jumped")
			b.wantLag(c.jump)
			b.run(time.Second)
			b.wantProblem("")
			b.wantLag(0)
		})
	}
}

func TestExampleOfThePackageComment(t *testing.T) {
	const outage = 2*day - 25*time.Minute
	b := newBoard(t)
	day1 := b.date()
	for i, c := range []struct {
		believed time.Duration
		problem  string
	}{
		{25 * time.Minute, "jumped"},
		{50 * time.Minute, "jumped"},
		{2*day + 75*time.Minute, ""},
		{4*day + 75*time.Minute, ""},
	} {
		if i == 0 {
			b.runBriefly(1, 2*day)
		} else {
			b.runBriefly(1, outage)
		}
		if got := b.SettledTime().Sub(day1); got != c.believed {
			t.Fatalf("run %d: %v is believed to have passed, want %v", i+1, got, c.believed)
		}
		b.wantProblem(c.problem)
	}
}

func TestLaterJumpGetsNoCreditForEarlierRunningTime(t *testing.T) {
	b := newBoard(t)
	b.reboot(2 * day)
	b.run(59 * time.Minute)
	b.set(year)
	b.run(59 * time.Minute)
	b.wantLag(year)
	b.wantProblem("jumped")
}

func TestBoardWithShortRuns(t *testing.T) {
	for _, c := range []struct {
		name    string
		then    func(*board)
		problem string
	}{
		{"twice the usual outage", func(b *board) { b.reboot(4 * day) }, ""},
		{"more than that", func(b *board) { b.reboot(4*day + time.Second) }, "jumped"},
		{"a usual outage after a wrong jump", func(b *board) {
			b.set(year)
			b.runBriefly(1, 2*day)
		}, "jumped"},
		{"a usual outage after a long run", func(b *board) {
			b.run(time.Hour)
			b.reboot(2 * day)
		}, "jumped"},
		{"a usual outage after a step back", func(b *board) {
			b.set(-time.Minute)
			b.reboot(2 * day)
		}, "jumped"},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBoard(t)
			b.runBriefly(5, 2*day)
			b.wantProblem("")
			b.wantLag(4 * day)
			c.then(b)
			b.wantProblem(c.problem)
		})
	}
}

func TestJumpsOfYearsNeverBecomeUsual(t *testing.T) {
	b := newBoard(t)
	b.runBriefly(10, year)
	b.wantProblem("jumped")
	b.wantLag(2 * year)
}

func TestBoardWhoseClockIsSetAtEachBoot(t *testing.T) {
	b := newBoard(t)
	for range 5 {
		b.reboot(0) // it has no battery, and goes on from the time that it saved
		b.run(time.Minute)
		b.set(16 * time.Hour)
		b.run(24 * time.Minute)
	}
	b.wantProblem("")
	b.wantLag(32 * time.Hour)
}

func TestVeryShortRunsKeepTheStateSmallAndBelieveNothingEarly(t *testing.T) {
	b := newBoard(t)
	var ends []time.Time
	for run := range 300 {
		b.reboot(2 * day)
		b.run(time.Minute)
		ends = append(ends, b.date())
		if kept := len(b.State().Jumps); kept > keptJumps {
			t.Fatalf("%d jumps are kept", kept)
		}
		if run >= 59 && b.SettledTime().After(ends[run-59].Add(time.Hour)) {
			t.Fatalf("run %d: a jump is believed before its hour has passed", run)
		}
		if run >= 120 && b.SettledTime().Before(ends[run-120]) {
			t.Fatalf("run %d: a jump is not believed after two hours", run)
		}
	}
	b.wantProblem("")
}

func TestStepBackRevivesNoToken(t *testing.T) {
	for name, step := range map[string]func(*board, time.Duration){"running": (*board).set, "off": (*board).reboot} {
		t.Run(name, func(t *testing.T) {
			b := newBoard(t)
			short, long := b.issue(time.Hour), b.issue(3*time.Hour)
			b.run(2 * time.Hour)
			step(b, -2*time.Hour)
			b.wantProblem("gone back")
			fresh := b.issue(time.Hour)
			b.reboot(0)
			if !short() || long() || fresh() {
				t.Fatalf("lapsed: expired %t, unexpired %t, new %t", short(), long(), fresh())
			}
		})
	}
}

func TestManyStepsBackReviveNoToken(t *testing.T) {
	b := newBoard(t)
	expired := b.issue(time.Hour)
	b.run(2 * time.Hour)
	b.set(-2 * time.Hour)
	for step := range 3 * keptEpochs {
		b.set(-time.Minute)
		if !expired() || len(b.State().Reached) > keptEpochs {
			t.Fatalf("after %d steps, lapsed is %t with %d dates kept", step, expired(), len(b.State().Reached))
		}
	}
}

func TestReturnFromAJumpSparesLongTokens(t *testing.T) {
	for name, earlierRuns := range map[string]int{"always on": 0, "short runs": 5} {
		t.Run(name, func(t *testing.T) {
			b := newBoard(t)
			b.runBriefly(earlierRuns, 2*day)
			short, long := b.issue(time.Hour), b.issue(30*day)
			b.set(10 * year)
			misdated := b.issue(time.Hour)
			b.run(5 * time.Minute)
			b.set(-10 * year)
			if !short() || long() || !misdated() {
				t.Fatalf("lapsed: short %t, long %t, issued during the jump %t", short(), long(), misdated())
			}
		})
	}
}

func TestStepBackKeepsWhatItDoesNotUndoOfAJump(t *testing.T) {
	for _, c := range []struct {
		name           string
		ran, step, lag time.Duration
	}{
		{"to a time after the jump", time.Minute, 3 * time.Second, 10 * year},
		{"to just before its end", 0, 3 * time.Second, 10*year - 3*time.Second},
		{"to its middle", time.Minute, 5 * year, 5 * year},
		{"to the right time", time.Minute, 10 * year, 0},
		{"to before its start", time.Minute, 10*year + time.Hour, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBoard(t)
			b.set(10 * year)
			b.run(c.ran)
			b.set(-c.step)
			b.reboot(0)
			b.wantLag(c.lag)
			if c.lag > 0 {
				b.wantProblem("jumped")
			}
			b.run(time.Hour)
			b.wantLag(0)
		})
	}
}

func TestReturnFromASettledJumpSparesNothing(t *testing.T) {
	b := newBoard(t)
	long := b.issue(30 * day)
	b.set(year)
	b.run(time.Hour)
	b.set(-year)
	if !long() {
		t.Fatal("a token that had expired by a believed date is valid again")
	}
}

func TestImpossibleDateAdmitsNothingAndChangesNothing(t *testing.T) {
	b := newBoard(t)
	token := b.issue(time.Hour)
	right := b.reading
	b.reading = time.Unix(100, 0)
	b.Trust()
	b.wantProblem("1970")
	if _, possible := b.Epoch(); possible || !token() || !b.OutsideTokenExpired(right.Add(time.Hour)) {
		t.Fatal("a token can be issued or admitted")
	}
	b.reading = right
	b.wantProblem("")
	if token() {
		t.Fatal("the token has not survived")
	}
}

func TestOtherIssuersTokens(t *testing.T) {
	for _, c := range []struct {
		name     string
		lifetime time.Duration
		pass     func(*board, time.Duration)
		lapsed   bool
	}{
		{"expired while the clocks agreed", time.Hour, (*board).run, true},
		{"expired during a suspend", time.Hour, (*board).sleep, true},
		{"expired only by a jump", time.Hour, (*board).set, false},
		{"too long-lived to vouch for the clock", 2 * day, (*board).run, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			b := newBoard(t)
			expires := b.date().Add(c.lifetime)
			if b.OutsideTokenExpired(expires) {
				t.Fatal("a fresh token is refused")
			}
			c.pass(b, 2*c.lifetime)
			b.set(-2 * c.lifetime)
			if got := b.OutsideTokenExpired(expires); got != c.lapsed {
				t.Fatalf("lapsed is %t", got)
			}
			b.Trust()
			b.wantProblem("")
			if b.OutsideTokenExpired(expires) {
				t.Fatal("it is refused although the operator vouches for the clock")
			}
		})
	}
}

// The record of a used assertion is deleted by the believed date, so a step back must not make it usable again.
func TestAgreedDateKeepsUpWithShortRuns(t *testing.T) {
	b := newBoard(t)
	expires := b.date().Add(5 * time.Minute)
	b.runBriefly(5, 2*day)
	b.OutsideTokenExpired(b.date().Add(5 * time.Minute))
	b.run(time.Second)
	b.set(expires.Sub(b.date()) - time.Minute)
	if !b.OutsideTokenExpired(expires) {
		t.Fatal("the assertion is usable again")
	}
}

func TestTrustAcceptsAJumpButRevivesNoOwnToken(t *testing.T) {
	b := newBoard(t)
	expired := b.issue(time.Hour)
	b.run(2 * time.Hour)
	b.set(-2 * time.Hour)
	b.set(year)
	b.Trust()
	b.wantProblem("")
	b.wantLag(0)
	if !expired() {
		t.Fatal("the token is valid again")
	}
}

func TestStateThatAnOlderVersionHasRewritten(t *testing.T) {
	b := newBoard(t)
	b.runBriefly(2, 2*day)
	state := b.State()
	b.start(State{Latest: state.Latest, LeapFrom: state.LeapFrom, LeapTo: state.LeapTo})
	b.wantLag(4 * day)
	b.run(35 * time.Minute)
	b.wantLag(0)
	if state := b.State(); !state.LeapTo.IsZero() {
		t.Fatalf("an older version would still see a jump to %v", state.LeapTo)
	}
}

func TestRealClockIsTrustedUnderConcurrentUse(t *testing.T) {
	w := New(time.Now, State{})
	var users sync.WaitGroup
	for range 4 {
		users.Go(func() {
			for range 100 {
				w.OutsideTokenExpired(time.Now().Add(time.Hour))
				w.State()
			}
		})
	}
	users.Wait()
	if problem := w.Problem(); problem != "" {
		t.Fatal(problem)
	}
}
