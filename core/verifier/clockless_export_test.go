package verifier

import "time"

// SetSuspended replaces the source of the time that the machine has spent suspended.
func (v *Verifier) SetSuspended(total func() time.Duration) { v.countdowns.suspended = total }
