// Package suspend measures the time that the machine has spent suspended, which Go's monotonic clock leaves out on
// Linux and macOS. The sum of the two is a timer that nobody can set, and that keeps counting while a board sleeps.
package suspend

import "time"

// Total returns how long the machine has been suspended since it booted. It is zero on other systems. It costs two
// system calls, and is too low by the time that passes between them.
func Total() time.Duration { return total() }
