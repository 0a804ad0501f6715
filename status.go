package edgeauth

import (
	"cmp"
	"context"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A Status describes a state folder, and the node on it.
type Status struct {
	Running bool      `json:"running"`
	Started time.Time `json:"started,omitzero"`
	Addresses
	Clients        int   `json:"clients"`
	Resources      int   `json:"resources"`
	Users          int   `json:"users"`
	TrustedIssuers int   `json:"trusted_issuers"`
	Grants         int   `json:"grants"`
	RevokedTokens  int   `json:"revoked_tokens"`
	StoreBytes     int64 `json:"store_bytes"`
	Routes         int   `json:"routes"`
	// SigningKey is the ID of the key that protects tokens by default.
	SigningKey string    `json:"signing_key"`
	Sealed     bool      `json:"sealed"`
	Time       time.Time `json:"time"`
	// ClockProblem is empty if the date is believable.
	ClockProblem string `json:"clock_problem,omitempty"`
	// Cluster is the NATS bucket that has the state, if any. While there is a ClusterProblem, the counts are zero.
	Cluster        string `json:"cluster,omitempty"`
	ClusterProblem string `json:"cluster_problem,omitempty"`
}

// Status describes the folder.
func (a *Admin) Status(ctx context.Context) (Status, error) { return readStatus.call(ctx, a, none{}) }

func (f *folder) readStatus(context.Context, none) (Status, error) {
	counts, err := f.store.Counts()
	status := Status{
		Running: f.node != nil, Addresses: f.addresses, Routes: len(f.live.Load().Routes),
		Clients: counts.Clients, Resources: counts.Resources, Users: counts.Users, TrustedIssuers: counts.TrustedIssuers,
		Grants: counts.Grants, RevokedTokens: counts.RevokedTokens, StoreBytes: counts.Bytes,
		Sealed: f.keys.SealedWith() != "", Time: f.now().UTC().Truncate(time.Second), ClockProblem: f.watch.Problem(),
	}
	if f.config.inCluster() {
		if status.Cluster = f.config.Cluster.Bucket; err != nil {
			status.ClusterProblem, err = cmp.Or(core.AsError(err).Cause, err).Error(), nil
		}
	}
	if f.node != nil {
		status.Started = f.node.opened.UTC().Truncate(time.Second)
	}
	if key, _ := f.own.SigningKey(f.config.Tokens.Algorithm); key != nil {
		status.SigningKey = key.ID()
	}
	return status, err
}
