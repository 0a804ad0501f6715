// Package trust connects a resource server to other servers. It fetches
// the keys of issuers, introspects tokens there, and fetches the JWK Sets of clients.
//
// Most embedders need only [New], with a [Config] that lists each [Issuer]. Give the result to a verifier as its
// Keys, its Revocations and its last Decoder. The verifier calls the methods of [Issuers], so you can ignore
// them, except for Close. You need [NewKeySets] only if tokens name a client's key by the URL of a JWK Set.
package trust

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/cached"
	"github.com/edgeauth/edgeauth/internal/defaults"
)

// An Introspection says which of an issuer's tokens are introspected (RFC 7662).
type Introspection string

// The choices.
const (
	// Never is the default.
	Never Introspection = "never"
	// Opaque introspects the tokens that no decoder reads. One issuer at most may
	// have this or Always, since an opaque token does not name its issuer.
	Opaque Introspection = "opaque"
	// Always also introspects JWTs and CWTs, and so notices their revocation. No
	// token is admitted for long while the issuer is out of reach.
	Always Introspection = "always"
)

// An Issuer is an authorization server whose tokens are admitted. Only URL is required.
type Issuer struct {
	// URL identifies it, and must equal the iss of its tokens if they have one. With Keys, any name will do.
	URL string
	// Keys are its public keys, and those that it shares with this server. Without
	// a public key, they are fetched through its metadata, if that has an https URL.
	Keys []*core.Key
	// MetadataURL defaults to that of RFC 8414, and then to that of OpenID Connect.
	MetadataURL string
	// Roots default to the system's.
	Roots *x509.CertPool
	// ClientID and ClientSecret are this server's account, for introspection.
	ClientID     string
	ClientSecret string
	Introspect   Introspection
	// FetchesKeys uses that account to fetch the shared keys, which then replace those in Keys.
	FetchesKeys bool
	// ClientKeys are the public keys of its clients by their IDs, for the confirmations kid and cid.
	ClientKeys map[string]*core.Key
}

// Config is what Issuers work with. The zero value of a limit selects its default.
type Config struct {
	Issuers []Issuer
	// IntrospectionTTL is how long an answer is reused, and so how late a
	// revocation may be noticed. It defaults to 10 s.
	IntrospectionTTL time.Duration
	// CachedAnswers defaults to 4,096.
	CachedAnswers int
	// NoTables leaves all verification to the standard library.
	NoTables bool
	// Logger learns of failed fetches, and of fetched keys that are skipped. By default nothing is logged.
	Logger *slog.Logger
	// Now defaults to time.Now.
	Now func() time.Time
}

// Issuers serve a verifier as its Keys, Revocations, ClientKeys and last Decoder.
// Fetched keys stay in use while their issuer is out of reach.
type Issuers struct {
	config  Config
	remotes []*remote
	// introspected is the issuer that is asked about tokens, or nil.
	introspected *remote
	answers      *cached.Map[[sha256.Size]byte, *answer]
	// asking bounds the introspection requests under way, which unauthenticated clients can cause.
	asking      chan struct{}
	withdrawals atomic.Uint32
}

const maxConcurrentIntrospections = 16

// New checks config and returns its Issuers. It sends nothing yet.
func New(config Config) (*Issuers, error) {
	config.IntrospectionTTL = cmp.Or(config.IntrospectionTTL, defaults.IntrospectionAge)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	s := &Issuers{
		config:  config,
		answers: cached.NewMap[[sha256.Size]byte, *answer](cmp.Or(config.CachedAnswers, defaults.CachedTokens)),
		asking:  make(chan struct{}, maxConcurrentIntrospections),
	}
	for _, issuer := range config.Issuers {
		if err := s.add(issuer); err != nil {
			return nil, fmt.Errorf("issuer %q: %w", issuer.URL, err)
		}
	}
	return s, nil
}

func (s *Issuers) add(issuer Issuer) error {
	if s.find(issuer.URL) != nil {
		return errors.New("it is listed twice")
	}
	r, err := newRemote(issuer, &s.config, &s.withdrawals)
	if err != nil {
		return err
	}
	switch mode := cmp.Or(issuer.Introspect, Never); {
	case mode == Never:
	case mode != Opaque && mode != Always:
		return fmt.Errorf("introspect is %q, and must be never, opaque or always", mode)
	case issuer.ClientID == "" || issuer.ClientSecret == "":
		return errors.New("introspection needs this server's client ID and secret")
	case s.introspected != nil:
		return errors.New("only one issuer can be asked about tokens, so that none is shown another's")
	default:
		s.introspected = r
	}
	s.remotes = append(s.remotes, r)
	return nil
}

func (s *Issuers) find(url string) *remote {
	if index := slices.IndexFunc(s.remotes, func(r *remote) bool { return r.URL == url }); index >= 0 {
		return s.remotes[index]
	}
	return nil
}

// Update replaces the Keys, ClientID, ClientSecret and ClientKeys of the issuer with that URL, if there is one.
func (s *Issuers) Update(issuer Issuer) {
	r := s.find(issuer.URL)
	if r == nil {
		return
	}
	issuer.Keys = r.prepare(issuer.Keys, r.account.Load().Keys)
	previous := r.account.Swap(&issuer)
	if lacksAny(issuer.Keys, previous.Keys) {
		s.withdrawals.Add(1)
	}
}

// Prefetch starts to fetch the issuers' keys, so that they are available even if an
// issuer goes down before its first token comes. Failures go to the log.
func (s *Issuers) Prefetch() { s.startRefresh() }

func (s *Issuers) startRefresh() (fetches []<-chan struct{}) {
	for _, r := range s.remotes {
		if r.fetchesKeys() {
			fetches = append(fetches, r.published.startRefresh())
		}
	}
	return fetches
}

// TrustedKeys implements core.KeySource. It waits for a fetch only if the ID is unknown.
func (s *Issuers) TrustedKeys(ctx context.Context, id string) []core.TrustedKey {
	keys := s.knownKeys(id)
	isWanted := func(trusted core.TrustedKey) bool {
		return trusted.Key.ID() == id || id == "" && !trusted.Key.IsSecret()
	}
	if slices.ContainsFunc(keys, isWanted) {
		return keys
	}
	for _, done := range s.startRefresh() {
		await(ctx, done)
	}
	return s.knownKeys(id)
}

func (s *Issuers) knownKeys(id string) (keys []core.TrustedKey) {
	for _, r := range s.remotes {
		published, current, _ := r.published.last()
		if r.fetchesKeys() && !current {
			r.published.startRefresh()
		}
		for _, key := range slices.Concat(r.account.Load().Keys, published.keys) {
			isReplaced := published.hasShared && key.IsSecret() && !slices.Contains(published.keys, key)
			matchesID := id == "" || key.ID() == "" || key.ID() == id
			if !isReplaced && matchesID {
				keys = append(keys, core.TrustedKey{Issuer: r.URL, Key: key})
			}
		}
	}
	return keys
}

// Withdrawals implements core.Withdrawer. It also refreshes the keys,
// since a verifier that sees only cached tokens never calls TrustedKeys.
func (s *Issuers) Withdrawals() uint32 {
	for _, r := range s.remotes {
		if _, current, _ := r.published.last(); !current && r.fetchesKeys() {
			r.published.startRefresh()
		}
	}
	return s.withdrawals.Load()
}

// ClientKeys implements core.ClientKeySource.
func (s *Issuers) ClientKeys(_ context.Context, issuer, clientID string) (core.Confirmation, error) {
	if r := s.find(issuer); r != nil {
		if key := r.account.Load().ClientKeys[clientID]; key != nil {
			return core.Confirmation{Key: key}, nil
		}
	}
	return core.Confirmation{}, core.ErrNotFound
}

// Close drops idle connections.
func (s *Issuers) Close() error {
	for _, r := range s.remotes {
		r.transport.CloseIdleConnections()
	}
	return nil
}
