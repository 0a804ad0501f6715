package edgeauth

import (
	"context"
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
		Sealed: f.keys.SealedWith() != "", Time: f.now().UTC().Truncate(time.Second), ClockProblem: f.watch.Problem(),
	}
	if f.node != nil {
		status.Started = f.node.opened.UTC().Truncate(time.Second)
	}
	if key, _ := f.own.SigningKey(f.config.Tokens.Algorithm); key != nil {
		status.SigningKey = key.ID()
	}
	return status, err
}
