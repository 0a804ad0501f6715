//go:build !linux

package main

import (
	"syscall"
	"time"
)

// canMeasureServers is false, since only Linux's CPU clock of another process is read.
const canMeasureServers = false

func cpuTime(int) time.Duration { return 0 }

func endsWithParent() *syscall.SysProcAttr { return nil }
