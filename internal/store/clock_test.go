package store_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/store"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// The board loses power after eight minutes, which is before the time is saved at the usual interval.
func TestRunsThatEndInAPowerCutAddUp(t *testing.T) {
	const runs, usualInterval = 20, 10 * time.Minute
	path := filepath.Join(t.TempDir(), "state.db")
	kit.Check(store.Create(path))
	key := kit.Key("store", core.A256GCM)
	clock := kit.NewClock()
	start := clock.Now()
	var believed time.Time
	for range runs {
		s := kit.Must(store.Open(path))
		kit.Check(s.UseKey(key))
		watch := kit.Must(s.WatchClock(clock.Now))
		for range 8 * 60 {
			kit.Check(s.SaveClock(usualInterval))
			clock.Advance(time.Second)
		}
		believed = watch.SettledTime()
		kit.Check(s.Close())
		clock.Advance(48 * time.Hour)
	}
	if progress := believed.Sub(start); progress < 48*time.Hour {
		t.Fatalf("after %d runs, the believed date has moved by only %v", runs, progress)
	}
}
