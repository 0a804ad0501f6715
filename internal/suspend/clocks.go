//go:build linux || darwin

package suspend

import (
	"time"

	"golang.org/x/sys/unix"
)

func total() time.Duration {
	var always, awake unix.Timespec
	if err := unix.ClockGettime(clockWithSuspend, &always); err != nil {
		return 0
	}
	if err := unix.ClockGettime(clockWithoutSuspend, &awake); err != nil {
		return 0
	}
	return max(time.Duration(always.Nano()-awake.Nano()), 0)
}
