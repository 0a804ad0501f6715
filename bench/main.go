// Command bench compares edgeauth's verification with its peers. Both sides of a
// row take turns in one run, on the same inputs, and make the same checks.
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"text/tabwriter"
	"time"
)

// A row compares one kind of work.
type row struct {
	name, peer string
	// prepare makes n inputs, untimed. Each side then checks input i, and fails if it refuses.
	prepare func(n int) (ours, theirs func(i int) error)
}

type result struct {
	Name   string  `json:"name"`
	OursNS float64 `json:"ours_ns"`
	Peer   string  `json:"peer"`
	PeerNS float64 `json:"peer_ns"`
	Ratio  float64 `json:"ratio"`
}

func rows() []row { return slices.Concat(signatureRows(), tokenRows(), requestRows()) }

func main() {
	asJSON := flag.Bool("json", false, "print one JSON line a row")
	rounds := flag.Int("rounds", 41, "turns that each side takes")
	flag.Parse()
	if err := run(os.Stdout, *asJSON, max(*rounds, 1), 256); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(out io.Writer, asJSON bool, rounds, batch int) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if !asJSON {
		_, _ = fmt.Fprintf(table, "%s %s/%s, median of %d rounds of %d\n\nROW\tOURS\tPEER\t\tRATIO\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, rounds, batch)
	}
	for _, r := range rows() {
		got, err := measure(r, rounds, batch)
		if err == nil && asJSON {
			err = json.NewEncoder(out).Encode(got)
		} else if err == nil {
			_, err = fmt.Fprintf(table, "%s\t%.1f µs\t%.1f µs\t%s\t%.2fx\n", got.Name, got.OursNS/1000, got.PeerNS/1000, got.Peer, got.Ratio)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	return table.Flush()
}

// measure drops a first round, in which tables are built, and swaps who starts.
func measure(r row, rounds, batch int) (result, error) {
	var samples [2][]float64
	for round := range rounds + 1 {
		ours, theirs := r.prepare(batch)
		for turn := range 2 {
			side := (round + turn) % 2
			check := [2]func(int) error{ours, theirs}[side]
			start := time.Now()
			for i := range batch {
				if err := check(i); err != nil {
					return result{}, err
				}
			}
			samples[side] = append(samples[side], float64(time.Since(start).Nanoseconds())/float64(batch))
		}
	}
	ours, theirs := median(samples[0][1:]), median(samples[1][1:])
	return result{Name: r.name, OursNS: ours, Peer: r.peer, PeerNS: theirs, Ratio: theirs / ours}, nil
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// must is for set-up, which fails only if the benchmark itself is broken.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
