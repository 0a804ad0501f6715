package edgeauth

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A Status describes a state directory, and the node on it.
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
	// ClusterWriteProblem says why requests that need a write are refused, though the shared state can be read.
	ClusterWriteProblem string `json:"cluster_write_problem,omitempty"`
}

// Status describes the directory.
func (a *Admin) Status(ctx context.Context) (Status, error) { return readStatus.call(ctx, a, none{}) }

func (f *directory) readStatus(context.Context, none) (Status, error) {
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
	if problem := f.store.ClusterWriteProblem(); problem != nil && status.ClusterProblem == "" {
		status.ClusterWriteProblem = fmt.Sprintf("%s: %v", problem.Hint, problem.Cause)
	}
	if f.node != nil {
		status.Started = f.node.opened.UTC().Truncate(time.Second)
	}
	if key, _ := f.own.SigningKey(f.config.Tokens.Algorithm); key != nil {
		status.SigningKey = key.ID()
	}
	return status, err
}

// serveHealth answers /healthz. Anybody can ask, so it names the kind of a problem and leaves its cause to the status.
func (n *Node) serveHealth(w http.ResponseWriter) {
	if n.directory.store.ClusterProblem() != nil {
		http.Error(w, "the cluster's shared state cannot be reached", http.StatusServiceUnavailable)
		return
	}
	if problem := n.directory.store.ClusterWriteProblem(); problem != nil {
		http.Error(w, problem.Hint, http.StatusServiceUnavailable)
		return
	}
	_, _ = w.Write([]byte("ok\n"))
}
