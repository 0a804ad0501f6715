package edgeauth

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/store"
)

// Where spent proofs are remembered.
const (
	sharedReplay = "shared"
	localReplay  = "local"
)

type clusterSettings struct {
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

func (c *config) inCluster() bool { return len(c.Cluster.NATS) > 0 }

func (c *config) checkCluster() error {
	settings := c.Cluster
	isNameLetter := func(r rune) bool {
		return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '-' || r == '_'
	}
	for i, text := range settings.NATS {
		// The URL is not quoted, since it may hold a password.
		if u, err := url.Parse(text); err != nil || !slices.Contains([]string{"nats", "tls"}, u.Scheme) || u.Hostname() == "" || strings.Contains(text, ",") {
			return fmt.Errorf("cluster.nats: URL %d must be like nats://host:4222 or tls://host:4222", i+1)
		}
	}
	switch {
	case settings.Replicas > 5:
		return fmt.Errorf("cluster.replicas is %d, and NATS keeps 5 at most", settings.Replicas)
	case settings.Bucket == "" || len(settings.Bucket) > 64 || strings.TrimFunc(settings.Bucket, isNameLetter) != "":
		return fmt.Errorf("cluster.bucket is %q, and must be up to 64 letters, digits, dashes and underscores", settings.Bucket)
	case (settings.CertFile == "") != (settings.KeyFile == ""):
		return errors.New("cluster.cert_file and cluster.key_file go together")
	case settings.StaleAfter.text == "" && settings.StaleAfter.Duration < store.Lease:
		return fmt.Errorf("cluster.stale_after is %v, and must be %v or more", settings.StaleAfter.Duration, store.Lease)
	case c.inCluster() && (!c.AuthorizationServer.Enabled || c.Resource.Clockless):
		return errors.New("a cluster's node needs its authorization server, and cannot be clockless")
	}
	return errors.Join(checkNumbers("cluster", settings), checkChoice("cluster.replay", settings.Replay, []string{sharedReplay, localReplay}))
}

func (f *directory) readNATSConfig() (config natskv.Config, err error) {
	settings := f.config.Cluster
	config.URLs = settings.NATS
	if settings.CredentialsFile != "" {
		config.CredentialsFile = f.resolve(settings.CredentialsFile)
		if _, err := keyfile.ReadBytes(config.CredentialsFile); err != nil {
			return config, f.inConfig("cluster.credentials_file", err)
		}
	}
	if settings.CAFile == "" && settings.CertFile == "" {
		return config, nil
	}
	config.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	if settings.CertFile != "" {
		identity, err := keyfile.ReadIdentity(f.resolve(settings.CertFile), f.resolve(settings.KeyFile))
		if err != nil {
			return config, f.inConfig("cluster.cert_file", err)
		}
		config.TLS.Certificates = []tls.Certificate{*identity}
	}
	if settings.CAFile != "" {
		config.TLS.RootCAs, err = f.readCAs("cluster.ca_file", settings.CAFile)
	}
	return config, err
}
