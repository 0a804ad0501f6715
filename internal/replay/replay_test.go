package replay

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"testing"
)

const start = 1_800_000_000

func numbered(n int) ID { return ID{Value: strconv.Itoa(n)} }

func TestProofIsRememberedForItsWholeWindow(t *testing.T) {
	table := New(100, 60)
	ahead := int64(start + 30)
	if err := table.Spend("a", numbered(1), ahead, start); err != nil {
		t.Fatal(err)
	}
	for now := int64(start); now <= ahead+60; now++ {
		if err := table.Spend("a", numbered(1), ahead, now); !errors.Is(err, ErrReplayed) {
			t.Fatalf("after %d s: %v", now-start, err)
		}
	}
}

func TestSameIdentifierUnderAnotherKeyIsFresh(t *testing.T) {
	table := New(100, 60)
	for key := range byte(2) {
		if err := table.Spend("a", ID{Key: [32]byte{key}, Value: "1"}, start, start); err != nil {
			t.Fatal(err)
		}
	}
}

func TestClockSteppingBackRevivesNothing(t *testing.T) {
	table := New(100, 60)
	for n, now := range []int64{start, start + 1000} {
		if err := table.Spend("a", numbered(n), now, now); err != nil {
			t.Fatal(err)
		}
	}
	if table.used.count != 1 {
		t.Fatalf("%d entries are left after the expired ones were deleted", table.used.count)
	}
	if err := table.Spend("a", numbered(0), start, start); !errors.Is(err, ErrTooOld) {
		t.Errorf("the deleted proof: %v", err)
	}
	if err := table.Spend("a", numbered(2), start+1, start+1); err != nil {
		t.Errorf("a fresh proof: %v", err)
	}
}

func TestGreedyOwnerLocksOutOnlyItself(t *testing.T) {
	table := New(100, 60)
	for n := range 1000 {
		_ = table.Spend("greedy", numbered(n), start+int64(n/40), start)
		if n%100 == 0 {
			if err := table.Spend("modest", numbered(-n-1), start-50, start); err != nil {
				t.Fatalf("after %d greedy proofs: %v", n, err)
			}
		}
	}
}

func TestFullTableLetsNoReplayThrough(t *testing.T) {
	type proof struct {
		owner  string
		issued int64
	}
	rng := rand.New(rand.NewPCG(5, 6))
	table := New(64, 60)
	var accepted []proof
	for step := range 20000 {
		now := start + int64(step/20)
		fresh := proof{strconv.Itoa(rng.IntN(1 + rng.IntN(30))), now + rng.Int64N(90) - 60}
		if table.Spend(fresh.owner, numbered(len(accepted)), fresh.issued, now) == nil {
			accepted = append(accepted, fresh)
		}
		n := max(0, len(accepted)-1-rng.IntN(200))
		if table.Spend(accepted[n].owner, numbered(n), accepted[n].issued, now) == nil {
			t.Fatalf("step %d: proof %d passed twice", step, n)
		}
		if table.used.count > 64 {
			t.Fatalf("step %d: %d entries", step, table.used.count)
		}
	}
	if len(accepted) < 1000 {
		t.Errorf("only %d proofs were accepted", len(accepted))
	}
}

func TestDateThatAnEntryCannotHoldIsRefused(t *testing.T) {
	table := New(10, 60)
	if err := table.Spend("owner", numbered(1), lastDate+1, lastDate); err == nil {
		t.Error("it passed, and would be deleted at once")
	}
	if err := table.Spend("owner", numbered(1), lastDate, lastDate); err != nil {
		t.Error(err)
	}
}

func TestFleetThatOverflowsTheTableIsServedAndCannotReplay(t *testing.T) {
	const devices, perSecond, capacity = 10_000, 2000, 1000
	rng := rand.New(rand.NewPCG(7, 8))
	skews := make([]int64, devices)
	for device := range skews {
		skews[device] = rng.Int64N(60) - 30
	}
	table := New(capacity, 60)
	spend := func(n, now int) error {
		issued := start + int64(n/perSecond) + skews[n%devices]
		return table.Spend(strconv.Itoa(n%devices), numbered(n), issued, start+int64(now/perSecond))
	}
	refused := 0
	for n := range 5 * devices {
		if spend(n, n) != nil {
			refused++
		}
		if old := rng.IntN(n + 1); spend(old, n) == nil {
			t.Fatalf("proof %d passed twice", old)
		}
	}
	// Two devices whose hashes collide share a floor. That happens to about one pair in this fleet.
	if refused > 100 {
		t.Errorf("%d fresh proofs were refused", refused)
	}
}
