package keylock

import (
	"runtime"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestLocksExcludeByNameAndLeaveNothing(t *testing.T) {
	var locks Locks
	release, count := locks.Lock("other"), 0
	kit.Race(100, func() bool {
		defer locks.Lock("one")()
		seen := count
		runtime.Gosched()
		count = seen + 1
		return true
	})
	if release(); count != 100 || len(locks.held) > 0 {
		t.Errorf("counted %d, and %d locks are left", count, len(locks.held))
	}
}
