package main

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// keepHeapTight sets the garbage collector to garbagePercent after each collection, until ctx ends.
// If GOGC is set, it does nothing.
func keepHeapTight(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/total:bytes"},
	}
	collected := make(chan struct{}, 1)
	var recentLive uint64
	for {
		// The next collection finds this object unreachable.
		runtime.AddCleanup(new(*byte), func(done chan struct{}) { done <- struct{}{} }, collected)
		select {
		case <-ctx.Done():
			return
		case <-collected:
		}
		metrics.Read(samples)
		heap, stacks, scanned := samples[0].Value.Uint64(), samples[1].Value.Uint64(), samples[2].Value.Uint64()
		// A percentage also applies to the next collection's live bytes, until this loop has seen them. So it follows
		// their recent peak: password hashes make them jump between small and large.
		recentLive = max(heap+stacks, recentLive*7/8)
		debug.SetGCPercent(garbagePercent(recentLive, scanned))
	}
}

// garbagePercent returns how much garbage may gather between collections, as a percentage of the live bytes.
//
// A collection takes time in proportion to the bytes that it scans: stacks, and objects with pointers. Garbage may grow
// with those, which keeps the collector's share of the CPU steady as connections and sessions are added. Buffers are
// not scanned, so an attacker who fills them gains no further memory. A large heap grows by half at most, where Go's
// default would double it.
func garbagePercent(live, scanned uint64) int {
	const (
		minGarbage     = 7 << 20
		minPercent     = 10
		defaultPercent = 100
		tinyHeap       = 4 << 20
	)
	if live < tinyHeap { // it would be collected after every few hundred requests
		return 2 * defaultPercent
	}
	garbage := max(min(scanned*3/2, live/2), minGarbage)
	return int(min(max(100*garbage/live, minPercent), defaultPercent))
}
