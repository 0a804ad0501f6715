package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
)

// Addresses say where a node is found: its Issuer URL, and the host:port of each listener that is on
// (HTTPS, HTTP, CoAP, CoAPS and Metrics). ResourceOnly is set if its authorization server is off.
type Addresses = config.Addresses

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
	// ClockProblem is empty if the date is trusted.
	ClockProblem string `json:"clock_problem,omitempty"`
	// Cluster is the NATS bucket that has the state, if any. While there is a ClusterProblem, the counts are zero.
	Cluster        string `json:"cluster,omitempty"`
	ClusterProblem string `json:"cluster_problem,omitempty"`
	// ClusterWriteProblem says why requests that need a write are refused, though the shared state can be read.
	ClusterWriteProblem string `json:"cluster_write_problem,omitempty"`
}

// A Reloaded says what a reload has left for the next start.
type Reloaded struct {
	// NeedRestart lists the changed settings that a running node cannot apply.
	NeedRestart []string `json:"need_restart"`
}

// Addresses returns those of the running node, or otherwise those of the configuration.
func (a *Admin) Addresses(ctx context.Context) (Addresses, error) {
	return readAddresses.call(ctx, a, none{})
}

// Status describes the directory.
func (a *Admin) Status(ctx context.Context) (Status, error) { return readStatus.call(ctx, a, none{}) }

// Reload has the running node read its configuration and the files that it names.
// If any of that is at fault, the node keeps all that it had.
func (a *Admin) Reload(ctx context.Context) (Reloaded, error) { return reload.call(ctx, a, none{}) }

// TrustClock takes the operator's word that the clock is right, after it has jumped or gone back.
// The node's own tokens that had expired stay so; other issuers' are judged by their dates again.
func (a *Admin) TrustClock(ctx context.Context) error { return trustClock.do(ctx, a, none{}) }

// MoveToCluster moves the state of the single node in dir, which must not be running, into the
// empty cluster that its configuration names. If it is cut short, no node uses what has been
// copied, and it can be run again. The directory as it was is kept in before-move.zip.
func MoveToCluster(dir string, options ...Option) error {
	source := statedir.New(dir, options)
	if !source.Has(statedir.KeystoreFile) {
		return fmt.Errorf("%s has not been set up, so there is nothing to move", dir)
	}
	parts, err := assemble.Open(source, assemble.ToMove)
	if errors.Is(err, assemble.ErrNodeRuns) {
		return fmt.Errorf("%w; stop it first", err)
	}
	if err != nil {
		return err
	}
	parts.Observe(core.Event{Kind: core.Administered, Action: "cluster/move"})
	return parts.Close()
}

func (s *service) readAddresses(context.Context, none) (Addresses, error) { return s.addresses(), nil }

func (s *service) readStatus(context.Context, none) (Status, error) {
	counts, countErr := s.Store.Counts()
	if countErr != nil && !s.Config.InCluster() {
		return Status{}, countErr
	}
	status := Status{
		Running:        s.node != nil,
		Addresses:      s.addresses(),
		Clients:        counts.Clients,
		Resources:      counts.Resources,
		Users:          counts.Users,
		TrustedIssuers: counts.TrustedIssuers,
		Grants:         counts.Grants,
		RevokedTokens:  counts.RevokedTokens,
		StoreBytes:     counts.Bytes,
		Routes:         len(s.Live().Routes),
		Sealed:         s.Keystore.SealedWith() != "",
		Time:           toSeconds(s.Now()),
		ClockProblem:   s.Clock.Problem(),
	}
	if s.node != nil {
		status.Started = toSeconds(s.node.Started())
	}
	if key, err := s.Keys.SigningKey(s.Config.Tokens.Algorithm); err == nil {
		status.SigningKey = key.ID()
	}
	if s.Config.InCluster() {
		status.Cluster = s.Config.Cluster.Bucket
	}
	if countErr != nil {
		status.ClusterProblem = cmp.Or(core.AsError(countErr).Cause, countErr).Error()
	} else if problem := s.Store.ClusterWriteProblem(); problem != nil {
		status.ClusterWriteProblem = fmt.Sprintf("%s: %v", problem.Hint, problem.Cause)
	}
	return status, nil
}

// toSeconds returns a time as it is reported.
func toSeconds(t time.Time) time.Time { return t.UTC().Truncate(time.Second) }

func (s *service) reload(ctx context.Context, _ none) (Reloaded, error) {
	if s.node == nil {
		return Reloaded{}, errors.New("no node is running on this directory")
	}
	needRestart, err := s.node.Reload(ctx)
	return Reloaded{NeedRestart: needRestart}, err
}

func (s *service) trustClock(context.Context, none) (none, error) {
	s.Clock.Trust()
	if problem := s.Clock.Problem(); problem != "" {
		return none{}, errors.New(problem)
	}
	return none{}, s.Store.SaveClock(0)
}
