package config

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/internal/store"
)

// The values of cluster.replay, which says where used proofs are remembered.
const (
	sharedReplay = "shared"
	localReplay  = "local"
)

type cluster struct {
	NATS            natsURLs `toml:"nats"`
	Replicas        int      `toml:"replicas"`
	Bucket          string   `toml:"bucket"`
	CredentialsFile string   `toml:"credentials_file"`
	CAFile          string   `toml:"ca_file"`
	CertFile        string   `toml:"cert_file"`
	KeyFile         string   `toml:"key_file"`
	Replay          string   `toml:"replay"`
	StaleAfter      duration `toml:"stale_after"`
}

// natsURLs is a list, or one text with commas as NATS's own tools take it.
type natsURLs []string

func (u *natsURLs) UnmarshalText(text []byte) error {
	*u = strings.Split(strings.ReplaceAll(string(text), " ", ""), ",")
	return nil
}

// InCluster reports whether the node shares its state through NATS.
func (c *Config) InCluster() bool { return len(c.Cluster.NATS) > 0 }

// SharesProofs reports whether the nodes of a cluster remember used proofs together.
func (c *Config) SharesProofs() bool { return c.InCluster() && c.Cluster.Replay == sharedReplay }

func (c *Config) checkCluster() error {
	const maxReplicas = 5
	settings := c.Cluster
	for i, text := range settings.NATS {
		if !isNATSURL(text) { // which is not quoted, since it may hold a password
			return fmt.Errorf("cluster.nats: URL %d must be like nats://host:4222 or tls://host:4222", i+1)
		}
	}
	staleAfter := settings.StaleAfter
	switch {
	case settings.Replicas > maxReplicas:
		return fmt.Errorf("cluster.replicas is %d, and NATS keeps %d at most", settings.Replicas, maxReplicas)
	case !isBucketName(settings.Bucket):
		const format = "cluster.bucket is %q, and must be up to 64 letters, digits, dashes and underscores"
		return fmt.Errorf(format, settings.Bucket)
	case (settings.CertFile == "") != (settings.KeyFile == ""):
		return errors.New("cluster.cert_file and cluster.key_file go together")
	case staleAfter.invalid == "" && staleAfter.Duration < store.Lease:
		return fmt.Errorf("cluster.stale_after is %v, and must be %v or more", staleAfter.Duration, store.Lease)
	case c.InCluster() && (!c.AuthorizationServer.Enabled || c.Resource.Clockless):
		return errors.New("a cluster's node needs its authorization server, and cannot be clockless")
	}
	return errors.Join(
		checkNumbers("cluster", settings),
		CheckChoice("cluster.replay", settings.Replay, []string{sharedReplay, localReplay}),
	)
}

func isNATSURL(text string) bool {
	u, err := url.Parse(text)
	if err != nil {
		return false
	}
	return (u.Scheme == "nats" || u.Scheme == "tls") && u.Hostname() != "" && !strings.Contains(text, ",")
}

func isBucketName(name string) bool {
	const (
		letters   = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
		maxLength = 64
	)
	return name != "" && len(name) <= maxLength && strings.Trim(name, letters) == ""
}
