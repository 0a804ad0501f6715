package natskv

import "testing"

func TestOldServersAreKnownByTheirVersion(t *testing.T) {
	for version, want := range map[string]bool{
		"1.99.0":      true,
		"2.9.25":      true,
		"2.14.10":     true,
		"2.15.0":      false,
		"2.16.0-RC.1": false,
		"3.0.0":       false,
		"":            false,
	} {
		t.Run(version, func(t *testing.T) {
			if got := isOld(version); got != want {
				t.Fatalf("got %t", got)
			}
		})
	}
}
