package trust

import (
	"context"
	"crypto/tls"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/discovery"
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
	config        *Config
	transport     *http.Transport
	discoversKeys bool
	published     document[publication]
}

type publication struct {
	introspectionEndpoint string
	keys                  []*core.Key
}

func newRemote(issuer Issuer, config *Config) (*remote, error) {
	r := &remote{Issuer: issuer, config: config}
	r.discoversKeys = !slices.ContainsFunc(issuer.Keys, func(key *core.Key) bool { return !key.IsSecret() })
	if issuer.URL == "" || r.discoversKeys && issuer.MetadataURL == "" && !discovery.IsHTTPS(issuer.URL) ||
		issuer.MetadataURL != "" && !discovery.IsHTTPS(issuer.MetadataURL) {
		return nil, errors.New("it needs an https URL, for itself or for its metadata, or else a public key")
	}
	r.Keys = r.prepare(issuer.Keys, nil)
	r.transport = &http.Transport{
		Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute, TLSHandshakeTimeout: issuerTimeout, MaxIdleConnsPerHost: 4,
		TLSClientConfig: &tls.Config{RootCAs: issuer.Roots, Time: config.Now, MinVersion: tls.VersionTLS12},
	}
	r.published.now = config.Now
	r.published.fetch = func() (publication, error) {
		published, err := r.fetchPublication()
		if err != nil {
			config.Logger.Warn("an issuer is out of reach; only the keys that are already known verify its tokens", "issuer", r.URL, "error", err)
		}
		return published, err
	}
	return r, nil
}

// prepare gives keys their tables, and reuses those of known keys.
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
	metadata, err := discovery.Fetch(ctx, r.transport, r.URL, r.MetadataURL)
	published := publication{introspectionEndpoint: metadata.IntrospectionEndpoint}
	if err != nil || !r.discoversKeys {
		return published, err
	}
	if metadata.KeySetURL == "" {
		return published, errors.New("its metadata has no jwks_uri")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, metadata.KeySetURL, nil)
	if err != nil {
		return published, err
	}
	body, err := fetch.Read(r.transport, request, maxIssuerBytes)
	if err != nil {
		return published, err
	}
	set, err := jwt.ParseKeySet(body)
	for _, member := range set {
		published.keys = append(published.keys, member.Key)
	}
	known, _, _ := r.published.last()
	published.keys = r.prepare(published.keys, known.keys)
	return published, err
}
