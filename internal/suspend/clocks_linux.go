package suspend

import "golang.org/x/sys/unix"

const (
	clockWithSuspend    = unix.CLOCK_BOOTTIME
	clockWithoutSuspend = unix.CLOCK_MONOTONIC
)
