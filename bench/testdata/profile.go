package main

import (
	"io"
	"os"
	"runtime/pprof"
)

// The benchmark adds this file to cmd/edgeauth if $PROFILES is set. It profiles the node until its input ends.
func init() {
	file, err := os.Create(os.Getenv("EDGEAUTH_BENCH_PROFILE"))
	if err != nil {
		panic(err)
	}
	if err := pprof.StartCPUProfile(file); err != nil {
		panic(err)
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		pprof.StopCPUProfile()
		os.Exit(0)
	}()
}
