package main

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// keepHeapTight lets garbage grow by 7 MiB or by 15%, where Go would let
// it double the memory of a gateway's many idle sessions. GOGC overrides it.
func keepHeapTight(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	const headroom, leastPercent, usualPercent = 7 << 20, 15, 100
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	ticker := time.NewTicker(time.Second / 5)
	defer ticker.Stop()
	for percent := usualPercent; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		metrics.Read(samples)
		live := 1 + samples[0].Value.Uint64() + samples[1].Value.Uint64()
		if wanted := int(min(max(100*headroom/live, leastPercent), usualPercent)); wanted != percent {
			percent = wanted
			debug.SetGCPercent(percent)
		}
	}
}
