package throttle

import (
	"testing"
	"time"
)

func TestBurstRefundAndAClockThatStepsBack(t *testing.T) {
	limiter, now := New(2, time.Minute), time.Unix(1_800_000_000, 0)
	want := func(name string, wait time.Duration) {
		t.Helper()
		if got := limiter.Take(name, now); got != wait {
			t.Fatalf("%s has to wait %v, want %v", name, got, wait)
		}
	}
	want("a", 0)
	want("a", 0)
	want("a", time.Minute)
	want("b", 0)
	limiter.Refund("a")
	want("a", 0)
	now = now.Add(-24 * time.Hour)
	want("a", time.Minute)
	now = now.Add(time.Minute)
	want("a", 0)
}
