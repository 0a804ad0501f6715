package suspend

import "golang.org/x/sys/unix"

const (
	clockWithSuspend    = unix.CLOCK_MONOTONIC_RAW
	clockWithoutSuspend = unix.CLOCK_UPTIME_RAW
)
