// Package speed has two or more sides take turns on the same inputs, and compares their cost.
package speed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// A Side is one way to do a row's work.
type Side struct {
	Name string
	// Turn does all of a batch and returns its cost. It fails if a valid input is refused.
	Turn func() (time.Duration, error)
}

// A Row compares one kind of work.
type Row struct {
	Name string
	// Start sets the row up. Each call of what it returns makes a batch of fresh inputs, untimed, and gives our side first.
	Start func(ctx context.Context) func(batch int) []Side
}

// A Result has the fastest of a row's peers.
type Result struct {
	Name   string  `json:"name"`
	OursNS float64 `json:"ours_ns"`
	Peer   string  `json:"peer"`
	PeerNS float64 `json:"peer_ns"`
	Ratio  float64 `json:"ratio"`
}

// Timed makes a Side that costs the time in which it checks each input.
func Timed(name string, batch int, check func(i int) error) Side {
	return Side{name, func() (time.Duration, error) {
		start := time.Now()
		for i := range batch {
			if err := check(i); err != nil {
				return 0, err
			}
		}
		return time.Since(start), nil
	}}
}

// Measure drops a first round, in which tables are built, and passes on who starts. Each figure is a median.
func (r Row) Measure(ctx context.Context, rounds, batch int) (Result, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	prepare, samples := r.Start(ctx), map[int][]float64{}
	var sides []Side
	for round := range rounds + 1 {
		sides = prepare(batch)
		for turn := range sides {
			index := (round + turn) % len(sides)
			cost, err := sides[index].Turn()
			if err = cmp.Or(ctx.Err(), err); err != nil {
				return Result{}, fmt.Errorf("%s, %s: %w", r.Name, sides[index].Name, err)
			}
			samples[index] = append(samples[index], float64(cost)/float64(batch))
		}
	}
	median := func(side int) float64 { return math.Round(slices.Sorted(slices.Values(samples[side][1:]))[rounds/2]) }
	result := Result{Name: r.Name, OursNS: median(0), PeerNS: math.Inf(1)}
	for i := 1; i < len(sides); i++ {
		if median(i) < result.PeerNS {
			result.Peer, result.PeerNS = sides[i].Name, median(i)
		}
	}
	result.Ratio = math.Round(100*result.PeerNS/result.OursNS) / 100
	return result, nil
}

// Heading and String have tabs between their columns.
const Heading = "ROW\tOURS\tPEER\t\tRATIO"

func (r Result) String() string {
	return fmt.Sprintf("%s\t%.1f µs\t%.1f µs\t%s\t%.2fx", r.Name, r.OursNS/1000, r.PeerNS/1000, r.Peer, r.Ratio)
}

// ErrRefused is what Verdict makes of false.
var ErrRefused = errors.New("a valid input was refused")

// Verdict turns a check into a turn's error.
func Verdict(valid bool) error {
	if !valid {
		return ErrRefused
	}
	return nil
}

// Must is for set-up, which fails only if the benchmark itself is broken.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
