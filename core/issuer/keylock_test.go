package issuer

import (
	"runtime"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestKeyLocksExcludeByKeyAndLeaveNothing(t *testing.T) {
	var locks keyLocks
	release := locks.lock("other")
	count := 0
	kit.Race(100, func() bool {
		defer locks.lock("one")()
		seen := count
		runtime.Gosched()
		count = seen + 1
		return true
	})
	release()
	if count != 100 || len(locks.held) > 0 {
		t.Errorf("counted %d, and %d locks are left", count, len(locks.held))
	}
}
