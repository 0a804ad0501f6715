package main

import "testing"

func TestGarbageGrowsWithWhatIsScanned(t *testing.T) {
	for _, c := range []struct {
		name                string
		liveMiB, scannedMiB uint64
		percent             int
	}{
		{"an idle node", 1, 1, 200},
		{"a small heap doubles", 5, 2, 100},
		{"a larger one gets 7 MiB", 10, 8, 70},
		{"buffers get no more", 70, 2, 10},
		{"connections get room for what is scanned", 50, 10, 30},
		{"a large heap grows by half", 80, 60, 50},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := garbagePercent(c.liveMiB<<20, c.scannedMiB<<20); got != c.percent {
				t.Fatalf("got %d%%", got)
			}
		})
	}
}
