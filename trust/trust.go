// Package trust connects a resource server to what lies elsewhere: issuers'
// keys and introspection endpoints, and clients' JWK Sets.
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

	"github.com/edgeauth/edgeauth/internal/defaults"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/cached"
)

// An Introspection says which of an issuer's tokens are taken to it.
type Introspection string

// The choices.
const (
	// Never is the default.
	Never Introspection = "never"
	// Opaque introspects the tokens that no decoder reads. One issuer at most may
	// have this or Always, since nothing says whose such a token is.
	Opaque Introspection = "opaque"
	// Always also introspects JWTs and CWTs, and so heeds their revocation. No
	// token is admitted for long while the issuer is out of reach.
	Always Introspection = "always"
)

// An Issuer is an authorization server whose tokens are admitted. Only URL is required.
type Issuer struct {
	URL string
	// Keys are its public keys, and those that it shares with this server. Without
	// a public key, they are fetched by way of its metadata.
	Keys []*core.Key
	// MetadataURL defaults to that of RFC 8414, and then to that of OpenID Connect.
	MetadataURL string
	// Roots default to the system's.
	Roots *x509.CertPool
	// ClientID and ClientSecret are this server's account, for introspection.
	ClientID     string
	ClientSecret string
	Introspect   Introspection
	// FetchesKeys has that account fetch the shared keys, which then replace those in Keys.
	FetchesKeys bool
	// ClientKeys are the public keys of its clients by their IDs, for the confirmations kid and cid.
	ClientKeys map[string]*core.Key
}

// Config is what Issuers work with. The zero value of a limit selects its default.
type Config struct {
	Issuers []Issuer
	// IntrospectionTTL is how long an answer is reused, and so how late a
	// revocation may be heeded. It defaults to 10 s.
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
	// asking bounds the introspection requests under way, which strangers can cause.
	asking      chan struct{}
	withdrawals atomic.Uint32
}

// New checks config and returns its Issuers. It sends nothing yet.
func New(config Config) (*Issuers, error) {
	config.IntrospectionTTL = cmp.Or(config.IntrospectionTTL, defaults.IntrospectionAge)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	s := &Issuers{config: config, answers: cached.NewMap[[sha256.Size]byte, *answer](cmp.Or(config.CachedAnswers, defaults.CachedTokens)), asking: make(chan struct{}, 16)}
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
		return errors.New("only one issuer can be asked about tokens, lest it be shown another's")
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
	if r := s.find(issuer.URL); r != nil {
		issuer.Keys = r.prepare(issuer.Keys, r.account.Load().Keys)
		if lacksAny(issuer.Keys, r.account.Swap(&issuer).Keys) {
			s.withdrawals.Add(1)
		}
	}
}

// Prefetch starts to fetch the issuers' keys, so that they are at hand should an
// issuer go down before its first token comes. Failures go to the log.
func (s *Issuers) Prefetch() { s.startRefresh() }

func (s *Issuers) startRefresh() (flights []<-chan struct{}) {
	for _, r := range s.remotes {
		if r.fetchesKeys() {
			flights = append(flights, r.published.startRefresh())
		}
	}
	return flights
}

// TrustedKeys implements core.KeySource. It waits for a fetch only if the ID is unknown.
func (s *Issuers) TrustedKeys(ctx context.Context, id string) []core.TrustedKey {
	keys := s.keysAtHand(id)
	isWanted := func(trusted core.TrustedKey) bool {
		return trusted.Key.ID() == id || id == "" && !trusted.Key.IsSecret()
	}
	if slices.ContainsFunc(keys, isWanted) {
		return keys
	}
	for _, flight := range s.startRefresh() {
		await(ctx, flight)
	}
	return s.keysAtHand(id)
}

func (s *Issuers) keysAtHand(id string) (keys []core.TrustedKey) {
	for _, r := range s.remotes {
		published, current, _ := r.published.last()
		if r.fetchesKeys() && !current {
			r.published.startRefresh()
		}
		for _, key := range slices.Concat(r.account.Load().Keys, published.keys) {
			isReplaced := published.hasShared && key.IsSecret() && !slices.Contains(published.keys, key)
			if !isReplaced && (id == "" || key.ID() == "" || key.ID() == id) {
				keys = append(keys, core.TrustedKey{Issuer: r.URL, Key: key})
			}
		}
	}
	return keys
}

// Withdrawals implements core.Withdrawer. It also keeps the keys current while only tokens that are held come by.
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
