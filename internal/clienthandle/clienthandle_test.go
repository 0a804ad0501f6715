package clienthandle

import "testing"

// Devices have their handles in firmware, so these values must never change. A script in Python computed them.
func TestHandlesNeverChange(t *testing.T) {
	for id, want := range map[string]string{
		"a":                                    "a",
		"sensor-1":                             "sensor-1",
		"sensor-10":                            "tlxYQKAz",
		"f81d4fae-7dec-11d0-a765-00a0c91e6bf6": "Pwi3Zgmz",
	} {
		t.Run(id, func(t *testing.T) {
			if got := Of(id); got != want {
				t.Fatalf("got %q, want %q", got, want)
			}
		})
	}
}
