package trust

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/fetch"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

const (
	issuerTimeout  = 5 * time.Second
	maxIssuerBytes = 256 << 10
)

// A remote is an issuer and what has been fetched from it. The operator has
// named it, so it may be on a private network.
type remote struct {
	Issuer
	// account has the keys and the credentials, which Update replaces.
	account       atomic.Pointer[Issuer]
	config        *Config
	transport     *http.Transport
	discoversKeys bool
	published     document[publication]
	skipped       skippedKeys
}

// A publication is what one fetch has learned from an issuer.
type publication struct {
	introspectionEndpoint string
	keys                  []*core.Key
	// hasShared is set if the shared keys are among them.
	hasShared bool
}

func (r *remote) fetchesKeys() bool { return r.discoversKeys || r.FetchesKeys }

func newRemote(issuer Issuer, config *Config, withdrawals *atomic.Uint32) (*remote, error) {
	r := &remote{Issuer: issuer, config: config}
	r.skipped = skippedKeys{logger: config.Logger.With("issuer", issuer.URL)}
	hasSecureMetadata := fetch.IsHTTPS(cmp.Or(issuer.MetadataURL, issuer.URL))
	hasPublicKey := slices.ContainsFunc(issuer.Keys, func(key *core.Key) bool { return !key.IsSecret() })
	isIntrospected := cmp.Or(issuer.Introspect, Never) != Never
	// The usual ACE issuer has no metadata, and protects every token with a key that it shares with this server.
	sharedKeysSuffice := len(issuer.Keys) > 0 && !hasSecureMetadata && !isIntrospected
	r.discoversKeys = !hasPublicKey && !sharedKeysSuffice
	needsMetadata := r.fetchesKeys() || issuer.MetadataURL != ""
	if issuer.URL == "" || needsMetadata && !hasSecureMetadata {
		return nil, errors.New("it needs an https URL, for itself or for its metadata, " +
			"or else a public or shared key, and no setting that fetches keys or introspects")
	}
	issuer.Keys = r.prepare(issuer.Keys, nil)
	r.account.Store(&issuer)
	r.transport = &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		IdleConnTimeout:     time.Minute,
		TLSHandshakeTimeout: issuerTimeout,
		MaxIdleConnsPerHost: maxConcurrentIntrospections,
		TLSClientConfig:     &tls.Config{RootCAs: issuer.Roots, Time: config.Now, MinVersion: tls.VersionTLS12},
	}
	r.published.now = config.Now
	r.published.replaced = func(old, next publication) {
		if old.hasShared != next.hasShared || lacksAny(next.keys, old.keys) {
			withdrawals.Add(1)
		}
	}
	r.published.fetch = func() (publication, error) {
		published, err := r.fetchPublication()
		if err != nil {
			config.Logger.Warn("an issuer is out of reach; only the keys that are already known verify its tokens",
				"issuer", r.URL, "error", err)
		}
		return published, err
	}
	return r, nil
}

// prepare precomputes the tables that speed up verification. It reuses those of known keys.
func (r *remote) prepare(keys, known []*core.Key) []*core.Key {
	prepared := slices.Clone(keys)
	for i, key := range keys {
		same := func(old *core.Key) bool {
			return old.Equal(key) && old.ID() == key.ID() && old.Algorithm() == key.Algorithm()
		}
		if index := slices.IndexFunc(known, same); index >= 0 {
			prepared[i] = known[index]
		} else if !r.config.NoTables {
			prepared[i] = key.Precomputed()
		}
	}
	return prepared
}

func (r *remote) fetchPublication() (publication, error) {
	ctx, cancel := context.WithTimeout(context.Background(), issuerTimeout)
	defer cancel()
	metadata, err := fetch.Discover(ctx, r.transport, r.URL, r.MetadataURL)
	if err != nil {
		return publication{}, err
	}
	var keys []*core.Key
	if r.discoversKeys {
		keys, err = r.fetchPublicKeys(ctx, metadata.KeySetURL)
		if err != nil {
			return publication{}, err
		}
	}
	if r.FetchesKeys {
		shared, err := r.fetchSharedKeys(ctx, metadata.ResourceKeysEndpoint)
		if err != nil {
			return publication{}, err
		}
		keys = append(keys, shared...)
	}
	known, _, _ := r.published.last()
	return publication{
		introspectionEndpoint: metadata.IntrospectionEndpoint,
		keys:                  r.prepare(keys, known.keys),
		hasShared:             r.FetchesKeys,
	}, nil
}

func (r *remote) authenticate(request *http.Request) {
	account := r.account.Load()
	request.SetBasicAuth(url.QueryEscape(account.ClientID), url.QueryEscape(account.ClientSecret))
}

// lacksAny reports whether one of wanted is missing from keys.
func lacksAny(keys, wanted []*core.Key) bool {
	return slices.ContainsFunc(wanted, func(key *core.Key) bool { return !slices.ContainsFunc(keys, key.Equal) })
}

func (r *remote) fetchSet(ctx context.Context, location string, authenticate bool) ([]byte, error) {
	if !fetch.IsHTTPS(location) {
		return nil, errors.New("its metadata has no jwks_uri, or no endpoint for shared keys")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return nil, err
	}
	if authenticate {
		r.authenticate(request)
	}
	return fetch.Read(r.transport, request, maxIssuerBytes)
}

func (r *remote) fetchPublicKeys(ctx context.Context, location string) (keys []*core.Key, _ error) {
	body, err := r.fetchSet(ctx, location, false)
	if err != nil {
		return nil, err
	}
	set, skipped, err := jwt.ParseIssuerKeySet(body)
	if err != nil {
		return nil, err
	}
	r.skipped.log(skipped)
	for _, member := range set {
		keys = append(keys, member.Key)
	}
	return keys, nil
}

func (r *remote) fetchSharedKeys(ctx context.Context, location string) (keys []*core.Key, _ error) {
	body, err := r.fetchSet(ctx, location, true)
	if err != nil {
		return nil, err
	}
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(body, &set) != nil || len(set.Keys) == 0 {
		return nil, errors.New("its shared keys are not a JWK Set")
	}
	for _, jwk := range set.Keys {
		key, err := jwt.ParseKey(jwk)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return keys, nil
}
