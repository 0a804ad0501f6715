package trust

import (
	"cmp"
	"context"
	"crypto/x509"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fetch"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const cachedKeySets = 256

// KeySetConfig says which of the URLs that tokens and clients name may be fetched, as a defense against
// SSRF. Only https URLs are fetched, and no redirect is followed. The zero value allows none.
type KeySetConfig struct {
	// Origins are the only ones that may be asked, such as https://keys.example.
	Origins []string
	// Networks allows loopback, link-local and private addresses, which are otherwise refused.
	Networks []netip.Prefix
	// Roots default to the system's.
	Roots *x509.CertPool
	// MaxBytes defaults to 64 KiB, and Timeout to 5 s.
	MaxBytes int
	Timeout  time.Duration
	// Logger learns of fetched keys that are skipped. By default nothing is logged.
	Logger *slog.Logger
	// Now defaults to time.Now.
	Now func() time.Time
}

// KeySets is a core.KeySetSource that fetches clients' JWK Sets and keeps each for five minutes.
type KeySets struct {
	fetcher *fetch.Fetcher
	logger  *slog.Logger
	now     func() time.Time

	mu   sync.Mutex
	sets *lru.Map[string, *document[[]core.PublishedKey]]
}

// NewKeySets checks config and returns its KeySets.
func NewKeySets(config KeySetConfig) (*KeySets, error) {
	if config.Now == nil {
		config.Now = time.Now
	}
	fetcher, err := fetch.New(fetch.Config{
		Origins:  config.Origins,
		Networks: config.Networks,
		Roots:    config.Roots,
		MaxBytes: config.MaxBytes,
		Timeout:  config.Timeout,
		Now:      config.Now,
	})
	if err != nil {
		return nil, err
	}
	return &KeySets{
		fetcher: fetcher,
		logger:  cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		now:     config.Now,
		sets:    lru.New[string, *document[[]core.PublishedKey]](cachedKeySets),
	}, nil
}

// Check says why url would not be fetched, without touching the network.
func (k *KeySets) Check(url string) error { return k.fetcher.Check(url) }

// Get fetches another document under the same rules, and does not keep it.
func (k *KeySets) Get(ctx context.Context, url string) ([]byte, error) {
	return k.fetcher.Get(ctx, url)
}

// FindKey implements core.KeySetSource. A set that lacks the key is fetched again.
// A set that cannot be renewed is not used, because its owner may have withdrawn a key.
func (k *KeySets) FindKey(
	ctx context.Context, url string, wanted func(core.PublishedKey) bool,
) (core.PublishedKey, int, error) {
	if err := k.Check(url); err != nil {
		return core.PublishedKey{}, 0, core.Refuse(core.InvalidToken, "the client's JWK Set is not fetched: %v", err)
	}
	set := k.documentAt(url)
	keys, current, failure := set.last()
	if !current || !slices.ContainsFunc(keys, wanted) {
		await(ctx, set.startRefresh())
		keys, current, failure = set.last()
	}
	if !current {
		refusal := core.Refuse(core.TemporarilyUnavailable, "the client's JWK Set cannot be fetched")
		return core.PublishedKey{}, 0, refusal.CausedBy(failure)
	}
	if index := slices.IndexFunc(keys, wanted); index >= 0 {
		return keys[index], len(keys), nil
	}
	return core.PublishedKey{}, len(keys), core.ErrNotFound
}

func (k *KeySets) documentAt(url string) *document[[]core.PublishedKey] {
	k.mu.Lock()
	defer k.mu.Unlock()
	if set, found := k.sets.Get(url); found {
		return set
	}
	skipped := &skippedKeys{logger: k.logger.With("jwks_uri", url)}
	set := &document[[]core.PublishedKey]{
		now:   k.now,
		fetch: func() ([]core.PublishedKey, error) { return k.fetchSet(url, skipped) },
	}
	k.sets.Put(url, set)
	return set
}

func (k *KeySets) fetchSet(url string, skipped *skippedKeys) ([]core.PublishedKey, error) {
	body, err := k.fetcher.Get(context.Background(), url)
	if err != nil {
		return nil, err
	}
	keys, reasons, err := jwt.ParseClientKeySet(body)
	if err != nil {
		return nil, err
	}
	skipped.log(reasons)
	return keys, nil
}
