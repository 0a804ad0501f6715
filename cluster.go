package edgeauth

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/fileio"
	"github.com/edgeauth/edgeauth/internal/store"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// MoveToCluster moves the state of the single node in dir, which must not be running, into the
// empty cluster that its configuration names. If it is cut short, no node uses what has been
// copied, and it can be run again. The directory as it was is kept in before-move.zip.
func MoveToCluster(dir string, opts ...Option) error {
	options := newOptions(opts)
	options.move = true
	if !(&directory{dir: dir}).has(keystoreFile) {
		return fmt.Errorf("%s has not been set up, so there is nothing to move", dir)
	}
	f, running, err := reachDirectory(dir, options)
	if running {
		return errors.New("a node is running on this directory; stop it first")
	}
	if err != nil {
		return err
	}
	f.observe.Tell(core.Event{Kind: core.Administered, Action: "cluster/move"})
	return f.close()
}

// findState has the store use the cluster of the configuration, or makes sure that its own file is the whole truth.
func (f *directory) findState() error {
	isMember, err := f.store.InCluster()
	switch {
	case err != nil:
		return err
	case f.config.inCluster():
	case f.move:
		return fmt.Errorf("%s names no cluster; set nats under [cluster] first", f.path(configFile))
	case isMember:
		return fmt.Errorf("this node's state lies in a cluster, and %s names none; to leave a cluster, restore its backup into a new directory", f.path(configFile))
	default:
		return f.store.StandAlone()
	}
	if f.move && !isMember {
		if err := f.prepareMove(); err != nil {
			return err
		}
	}
	settings, limits := f.config.Cluster, f.config.Limits
	config := store.ClusterConfig{
		Bucket: settings.Bucket, Replicas: settings.Replicas, StaleAfter: settings.StaleAfter.Duration, MaxSkew: limits.ClockAhead.Duration,
		// A proof may be dated ahead of a node that is ahead, and be shown again to one that is behind.
		ProofLife: limits.ProofAge.Duration + 3*limits.ClockAhead.Duration,
		Move:      f.move, OnKeys: f.adoptKeys, OnRevoked: f.unlisted.add, Logger: f.logger, Now: f.now,

		LocalReplay: settings.Replay == localReplay,
	}
	var natsErr error
	config.NATS, natsErr = f.readNATSConfig()
	config.Keys, err = keystore.Marshal(f.keys.Entries())
	if err = errors.Join(natsErr, err); err != nil {
		return err
	}
	return f.store.Join(config)
}

func (f *directory) prepareMove() error {
	if problem := f.watch.Problem(); problem != "" { // what has lapsed by this node's clock would not stay so
		return errors.New(problem)
	}
	if err := f.store.Check(); err != nil {
		return err
	}
	return fileio.WriteFileWith(f.path(movedFile), 0o600, func(w io.Writer) error { return f.archive(w, f.copyFile) })
}

// adoptKeys keeps a copy in the node's keystore, for a start while the cluster cannot be reached.
func (f *directory) adoptKeys(shared []byte) error {
	entries, err := keystore.Parse(shared, nil)
	if err != nil {
		return fmt.Errorf("the cluster's keystore %w", err)
	}
	if err := f.keys.Adopt(entries); err != nil {
		f.logger.Warn("the cluster's keys are in use, but could not be saved here", "error", err)
	}
	f.own.set(f.keys.Schedule())
	return nil
}

// shareKeys takes effect here as at the other nodes, by way of adoptKeys.
func (f *directory) shareKeys(entries []keystore.Entry) error {
	shared, err := keystore.Marshal(entries)
	if err != nil {
		return err
	}
	return f.store.SetOwnKeys(shared)
}

// shareChecks has a verifier act as one with those of the other nodes.
func (f *directory) shareChecks(config *verifier.Config) (err error) {
	if f.config.Cluster.Replay == sharedReplay {
		config.SharedProofs = f.store
	}
	storeKey, _ := f.keys.Current(keystore.Store, core.A256GCM) // openKeys has made sure of it
	config.NonceKey, err = hkdf.Key(sha256.New, storeKey.Key.Secret(), nil, "edgeauth nonces", sha256.Size)
	return err
}

// codecs are those of the tokens that keys protect.
func (f *directory) codecs() (core.Codec, core.Codec) {
	if f.config.inCluster() {
		return catchingUp{jwt.Codec{}, f}, catchingUp{cwt.Codec{}, f}
	}
	return jwt.Codec{}, cwt.Codec{}
}

// catchingUp asks the cluster before it calls a key unknown. One that replaces a revoked key signs at once, and its token may be quicker than the news.
type catchingUp struct {
	core.Codec
	directory *directory
}

func (c catchingUp) Open(ctx context.Context, raw []byte, keys core.KeySource) (*core.Token, error) {
	token, err := c.Codec.Open(ctx, raw, keys)
	if err == nil || core.AsError(err).Reason != core.UnknownKey || ctx.Err() != nil {
		return token, err
	}
	if err := c.directory.store.CatchUp(); err != nil {
		return nil, err
	}
	return c.Codec.Open(ctx, raw, withLatestKeys{keys, c.directory})
}

type withLatestKeys struct {
	earlier   core.KeySource
	directory *directory
}

func (k withLatestKeys) TrustedKeys(ctx context.Context, id string) []core.TrustedKey {
	return append(k.directory.own.trusted(k.directory.addresses.Issuer, id), k.earlier.TrustedKeys(ctx, id)...)
}

// unlistedFamilies are the families and token IDs that have been revoked in the cluster. Only the node that has
// issued a token can put it on the revocation list, or those that were exchanged from it.
type unlistedFamilies struct {
	mu       sync.Mutex
	families []string
}

func (u *unlistedFamilies) add(family string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.families = append(u.families, family)
}

func (n *Node) listRevokedFamilies(ctx context.Context) {
	u := &n.directory.unlisted
	u.mu.Lock()
	families := u.families
	u.families = nil
	u.mu.Unlock()
	if len(families) > 0 && n.cores.issuer.ListFamilies(ctx, families) != nil {
		for _, family := range families { // for the next turn
			u.add(family)
		}
	}
}
