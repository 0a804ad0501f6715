package assemble

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/keymanager"
	"github.com/edgeauth/edgeauth/internal/natskv"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
)

// chooseBackend has the store use the cluster of the configuration. Without one, it makes sure that
// the store's own file holds the whole state.
func (p *Parts) chooseBackend() error {
	isMember, err := p.Store.InCluster()
	if err != nil {
		return err
	}
	configFile := p.Path(statedir.ConfigFile)
	switch {
	case p.Config.InCluster():
		return p.joinCluster(isMember)
	case p.purpose == ToMove:
		return fmt.Errorf("%s names no cluster; set nats under [cluster] first", configFile)
	case isMember:
		return fmt.Errorf("this node's state lies in a cluster, and %s names none; "+
			"to leave a cluster, restore its backup into a new directory", configFile)
	}
	return p.Store.AbandonMove()
}

func (p *Parts) joinCluster(isMember bool) error {
	if p.purpose == ToMove && !isMember {
		if err := p.prepareMove(); err != nil {
			return err
		}
	}
	nats, err := p.readNATSConfig()
	if err != nil {
		return err
	}
	keys, err := keystore.Marshal(p.Keystore.Entries())
	if err != nil {
		return err
	}
	settings := p.Config.Cluster
	skew := p.Config.Limits.ClockAhead.Duration
	return p.Store.Join(store.ClusterConfig{
		NATS:       nats,
		Bucket:     settings.Bucket,
		Replicas:   settings.Replicas,
		StaleAfter: settings.StaleAfter.Duration,
		MaxSkew:    skew,
		// A proof may be dated ahead of a node that is ahead, and be shown again to one that is behind.
		ProofLife:   p.Config.Limits.ProofAge.Duration + 3*skew,
		LocalReplay: !p.Config.SharesProofs(),
		Move:        p.purpose == ToMove,
		Keys:        keys,
		OnKeys:      p.Keys.Adopt,
		OnRevoked:   func(name string) { p.unlisted.add(name) },
		Logger:      p.Logger,
		Now:         p.Now,
	})
}

func (p *Parts) prepareMove() error {
	// The cluster does not know this clock's history, so tokens that had expired by it could come back.
	if problem := p.Clock.Problem(); problem != "" {
		return errors.New(problem)
	}
	if err := p.Store.Check(); err != nil {
		return err
	}
	return p.KeepCopyBeforeMove()
}

func (p *Parts) readNATSConfig() (natskv.Config, error) {
	settings := p.Config.Cluster
	c := natskv.Config{URLs: settings.NATS}
	if settings.CredentialsFile != "" {
		c.CredentialsFile = p.Resolve(settings.CredentialsFile)
		if _, err := keyfile.ReadBytes(c.CredentialsFile); err != nil {
			return c, p.SettingError("cluster.credentials_file", err)
		}
	}
	if settings.CAFile == "" && settings.CertFile == "" {
		return c, nil
	}
	c.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	if settings.CertFile != "" {
		identity, err := keyfile.ReadIdentity(p.Resolve(settings.CertFile), p.Resolve(settings.KeyFile))
		if err != nil {
			return c, p.SettingError("cluster.cert_file", err)
		}
		c.TLS.Certificates = []tls.Certificate{*identity}
	}
	var err error
	if settings.CAFile != "" {
		c.TLS.RootCAs, err = p.ReadCAs("cluster.ca_file", settings.CAFile)
	}
	return c, err
}

// sharedNonceKey is the same at every node, so that they accept each other's nonces.
func (p *Parts) sharedNonceKey() ([]byte, error) {
	storeKey, _ := p.Keystore.Current(keystore.Store, core.A256GCM) // locking the directory has made sure of it
	return hkdf.Key(sha256.New, storeKey.Key.Secret(), nil, "edgeauth nonces", sha256.Size)
}

// codec adapts a codec of signed or encrypted tokens to a cluster, if the node is in one.
func (p *Parts) codec(plain core.Codec, url string) core.Codec {
	if !p.Config.InCluster() {
		return plain
	}
	return clusterCodec{Codec: plain, parts: p, url: url}
}

// A clusterCodec asks the cluster before it calls a key unknown. The successor of a revoked key signs
// at once, so its first token can arrive before the news of it.
type clusterCodec struct {
	core.Codec
	parts *Parts
	url   string
}

// Open implements core.Decoder.
func (c clusterCodec) Open(ctx context.Context, raw []byte, keys core.KeySource) (*core.Token, error) {
	token, err := c.Codec.Open(ctx, raw, keys)
	hasUnknownKey := err != nil && core.AsError(err).Reason == core.UnknownKey
	if !hasUnknownKey || ctx.Err() != nil {
		return token, err
	}
	if err := c.parts.Store.CatchUp(); err != nil {
		return nil, err
	}
	return c.Codec.Open(ctx, raw, latestKeys{earlier: keys, own: c.parts.Keys, url: c.url})
}

// latestKeys adds the node's present keys to a source that may be an older copy.
type latestKeys struct {
	earlier core.KeySource
	own     *keymanager.Manager
	url     string
}

// TrustedKeys implements core.KeySource.
func (k latestKeys) TrustedKeys(ctx context.Context, id string) []core.TrustedKey {
	return append(k.own.KeysOf(k.url, id), k.earlier.TrustedKeys(ctx, id)...)
}

// revokedNames are the token families and IDs that have been revoked anywhere in the cluster, and
// that this node has yet to act on.
type revokedNames struct {
	mu    sync.Mutex
	names []string
}

func (r *revokedNames) add(names ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.names = append(r.names, names...)
}

func (r *revokedNames) takeAll() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	names := r.names
	r.names = nil
	return names
}

// ListRevokedElsewhere puts on the revocation list the tokens that other nodes' revocations have
// ended. Only the node that has issued a token knows its hash. After a failure, the next call tries again.
func (p *Parts) ListRevokedElsewhere(ctx context.Context, as *issuer.Issuer) {
	names := p.unlisted.takeAll()
	if len(names) == 0 {
		return
	}
	if err := as.ListFamilies(ctx, names); err != nil {
		p.unlisted.add(names...)
	}
}
