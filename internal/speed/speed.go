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
	// Start sets the row up, and returns a function that prepares one round. That function makes a batch of fresh
	// inputs, which is not timed, and returns the sides. edgeauth's side is first.
	Start func(ctx context.Context) func(batch int) []Side
}

// A Result compares edgeauth with the fastest of a row's peers.
type Result struct {
	Name   string  `json:"name"`
	OursNS float64 `json:"ours_ns"`
	Peer   string  `json:"peer"`
	PeerNS float64 `json:"peer_ns"`
	Ratio  float64 `json:"ratio"`
}

// Timed returns a Side whose cost is the time that check takes for all inputs of a batch.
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

// Measure runs the row, and returns the median cost of one input for each side. A different side starts each round.
// An extra first round, in which tables are built, is not counted.
func (r Row) Measure(ctx context.Context, rounds, batch int) (Result, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	prepare := r.Start(ctx)
	samples := map[int][]float64{}
	var sides []Side
	for round := range rounds + 1 {
		sides = prepare(batch)
		for turn := range sides {
			index := (round + turn) % len(sides)
			cost, turnErr := sides[index].Turn()
			if err := cmp.Or(ctx.Err(), turnErr); err != nil {
				return Result{}, fmt.Errorf("%s, %s: %w", r.Name, sides[index].Name, err)
			}
			samples[index] = append(samples[index], float64(cost)/float64(batch))
		}
	}
	median := func(side int) float64 {
		counted := slices.Sorted(slices.Values(samples[side][1:]))
		return math.Round(counted[rounds/2])
	}
	result := Result{Name: r.Name, OursNS: median(0), PeerNS: math.Inf(1)}
	for i := 1; i < len(sides); i++ {
		if median(i) < result.PeerNS {
			result.Peer = sides[i].Name
			result.PeerNS = median(i)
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

// ErrRefused means that a side has refused a valid input.
var ErrRefused = errors.New("a valid input was refused")

// Verdict returns ErrRefused unless valid is true.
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
