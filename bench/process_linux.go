package main

import (
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const canMeasureServers = true

// cpuTime reads the POSIX CPU clock of a process, which counts all its threads in nanoseconds.
// The clock's ID is what clock_getcpuclockid(3) returns.
func cpuTime(pid int) time.Duration {
	const schedulerClock = 2
	var used unix.Timespec
	check(unix.ClockGettime(int32(^pid<<3|schedulerClock), &used))
	return time.Duration(used.Nano())
}

// endsWithParent makes sure that a crash of this program leaves no server behind.
func endsWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
