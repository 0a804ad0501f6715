package core

import (
	"time"
)

// A ScheduledKey is a key with the dates of its rotation. It is known from Created, protects new
// tokens from Starts until Ends, and verifies or decrypts tokens until Retires. A zero date sets
// no limit, so a wrong clock never leaves an issuer without a key.
type ScheduledKey struct {
	Key                            *Key
	Created, Starts, Ends, Retires time.Time
}

// HasEnded reports whether a successor has taken over.
func (k ScheduledKey) HasEnded(now time.Time) bool { return !k.Ends.IsZero() && !now.Before(k.Ends) }

// IsRetired reports whether its last token has expired.
func (k ScheduledKey) IsRetired(now time.Time) bool {
	return !k.Retires.IsZero() && !now.Before(k.Retires)
}

// A KeySchedule has keys in the order in which they were made.
type KeySchedule []ScheduledKey

// Active returns the key that now protects tokens with algorithm, or nil.
func (s KeySchedule) Active(algorithm Algorithm, now time.Time) *Key {
	for _, scheduled := range s {
		if scheduled.Key.algorithm == algorithm && !scheduled.HasEnded(now) {
			return scheduled.Key
		}
	}
	return nil
}

// Valid returns the keys that are not retired.
func (s KeySchedule) Valid(now time.Time) (keys []*Key) {
	for _, scheduled := range s {
		if !scheduled.IsRetired(now) {
			keys = append(keys, scheduled.Key)
		}
	}
	return keys
}

// Cipher returns the algorithm of the schedule's encryption keys, or "".
func (s KeySchedule) Cipher() Algorithm {
	for _, scheduled := range s {
		if scheduled.Key.algorithm.IsCipher() {
			return scheduled.Key.algorithm
		}
	}
	return ""
}
