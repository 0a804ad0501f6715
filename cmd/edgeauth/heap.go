package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// keepHeapTight adjusts the garbage collector until ctx ends. Garbage may grow by 7 MiB or by 15% of the live heap,
// whichever is more, but never by more than Go's default of 100%. That default would double the memory of a gateway
// with many idle sessions. If GOGC is set, keepHeapTight does nothing.
func keepHeapTight(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const (
		headroom       = 7 << 20
		minPercent     = 15
		defaultPercent = 100
	)
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	ticker := time.NewTicker(time.Second / 5)
	defer ticker.Stop()
	percent := defaultPercent
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		metrics.Read(samples)
		live := 1 + samples[0].Value.Uint64() + samples[1].Value.Uint64()
		wanted := int(min(max(100*headroom/live, minPercent), defaultPercent))
		if wanted != percent {
			percent = wanted
			debug.SetGCPercent(percent)
		}
	}
}
