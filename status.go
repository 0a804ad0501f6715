package edgeauth

import (
	"context"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/store"
)

// A Status describes a state folder, and the node on it.
type Status struct {
	Running bool      `json:"running"`
	Started time.Time `json:"started,omitzero"`
	Addresses
	store.Counts
	Routes int `json:"routes"`
	// SigningKey is the ID of the key that protects tokens by default.
	SigningKey string    `json:"signing_key"`
	Sealed     bool      `json:"sealed"`
	Time       time.Time `json:"time"`
	// ClockProblem is empty if the date is believable.
	ClockProblem string `json:"clock_problem,omitempty"`
}

// Status describes the folder.
func (a *Admin) Status(ctx context.Context) (Status, error) { return readStatus.call(ctx, a, none{}) }

func (f *folder) readStatus(context.Context, none) (Status, error) {
	counts, err := f.store.Counts()
	status := Status{
		Running: f.node != nil, Addresses: f.addresses, Counts: counts, Routes: len(f.live.Load().Routes),
		Sealed: f.keys.SealedWith() != "", Time: f.now().UTC().Truncate(time.Second), ClockProblem: f.clockProblem(),
	}
	if f.node != nil {
		status.Started = f.node.opened.UTC().Truncate(time.Second)
	}
	if key, _ := f.own.SigningKey(f.config.Tokens.Algorithm); key != nil {
		status.SigningKey = key.ID()
	}
	return status, err
}

// clockProblem says why the date cannot be right, or returns "".
func (f *folder) clockProblem() string {
	const yearOfThisProgram = 2026
	now := f.now()
	if now.Year() < yearOfThisProgram {
		return fmt.Sprintf("the clock says %s, which is before this program was written", now.UTC().Format(time.DateOnly))
	}
	for _, entry := range f.keys.Entries() {
		if entry.Created.Sub(now) > time.Hour {
			return fmt.Sprintf("the clock says %s, which is before key %s was made", now.UTC().Format(time.RFC3339), entry.Key.ID())
		}
	}
	return ""
}
