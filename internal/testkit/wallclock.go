package testkit

import (
	"time"
	"unsafe"
)

// ShiftWallClock returns what time.Now would have returned in place of reading, had the wall clock been set forward
// by shift. The monotonic reading stays as it was. Package time cannot build such a value, and a test must not set the
// machine's clock, so this writes to the struct. It panics if the layout of time.Time has changed.
func ShiftWallClock(reading time.Time, shift time.Duration) time.Time {
	type layout struct {
		wall      uint64
		monotonic int64
	}
	shifted := reading.Add(shift)
	(*layout)(unsafe.Pointer(&shifted)).monotonic -= int64(shift)
	if shifted.Sub(reading) != 0 || shifted.Round(0).Sub(reading.Round(0)) != shift {
		panic("the reading has no monotonic part, or time.Time has another layout")
	}
	return shifted
}
