// Package trustset knows whose tokens a node admits: its own, and those of the issuers that its
// configuration names under [[resource.issuer]].
package trustset

import (
	"context"
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/statedir"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	"github.com/edgeauth/edgeauth/trust"
)

// OwnKeys are the node's own token keys. The keys that it shares with other resource servers are not
// among them, so none of those servers can make a token for this one.
type OwnKeys interface {
	KeysOf(issuer, id string) []core.TrustedKey
	Withdrawals() uint32
}

// Own is the node's own authorization server.
type Own struct {
	URL         string
	Keys        OwnKeys
	Revocations core.RevocationSource
	Clients     core.ClientSource
}

// A Set answers the verifier's questions about keys and revocations. It sends each to the issuer
// whose token it is about. It is safe for concurrent use, once Connect has returned.
type Set struct {
	// Others are the issuers of the configuration, and decode their opaque tokens.
	Others *trust.Issuers
	// Names lists all issuers' URLs, and Audiences has this node's name at each other issuer.
	Names     []string
	Audiences map[string][]string
	// Hint tells CoAP clients where to get a token, if the node issues none itself.
	Hint Hint

	// own is nil if the node's authorization server is off.
	own           *Own
	outside       core.OutsideRevocations
	lists         []edgecoap.SubscriptionConfig
	subscriptions []*edgecoap.Subscription
}

// A Hint is an issuer's token endpoint, and this node's audience there.
type Hint struct{ TokenURL, Audience string }

// New reads the files of the issuers that the configuration names, and contacts none of them.
// If the node issues no tokens, own is nil.
func New(state *statedir.State, own *Own) (*Set, error) {
	s := &Set{own: own, Audiences: map[string][]string{}}
	if own != nil {
		s.Names = []string{own.URL}
	}
	limits := state.Config.Limits
	others := trust.Config{
		IntrospectionTTL: limits.IntrospectionAge.Duration,
		CachedAnswers:    limits.CachedTokens,
		NoTables:         !state.Config.Verify.PrecomputedTables,
		Logger:           state.Logger,
		Now:              state.Now,
	}
	for _, settings := range state.Config.Resource.Issuers {
		other, err := s.add(state.Dir, settings)
		if err != nil {
			return nil, errInIssuer(state.Dir, settings, err)
		}
		others.Issuers = append(others.Issuers, other)
	}
	var err error
	s.Others, err = trust.New(others)
	if err != nil {
		return nil, state.SettingError("resource.issuer", err)
	}
	s.outside = core.OutsideRevocations{Sources: []core.RevocationSource{s.Others}, Clock: state.Clock}
	return s, nil
}

func (s *Set) add(dir *statedir.Dir, settings config.Issuer) (trust.Issuer, error) {
	other, account, err := readIssuer(dir, settings)
	if err != nil {
		return trust.Issuer{}, err
	}
	if settings.RevocationList != "" {
		list, err := subscriptionTo(dir, settings, account)
		if err != nil {
			return trust.Issuer{}, err
		}
		s.lists = append(s.lists, list)
	}
	if s.isOwn(other.URL) {
		return trust.Issuer{}, errors.New("it is this node's own URL")
	}
	// The hint names the first issuer that has a token_url, or otherwise the first of all.
	if s.Hint.Audience == "" || s.Hint.TokenURL == "" && settings.TokenURL != "" {
		s.Hint = Hint{TokenURL: settings.TokenURL, Audience: account.Audience}
	}
	s.Names = append(s.Names, other.URL)
	s.Audiences[other.URL] = []string{account.Audience}
	return other, nil
}

func (s *Set) isOwn(issuer string) bool { return s.own != nil && issuer == s.own.URL }

// Connect subscribes to revocation lists and fetches keys, which only a running node needs.
func (s *Set) Connect() error {
	var sources []core.RevocationSource
	for _, list := range s.lists {
		subscription, err := edgecoap.Subscribe(list)
		if err != nil {
			return err
		}
		s.subscriptions = append(s.subscriptions, subscription)
		sources = append(sources, subscription)
	}
	// The lists come first, since asking them takes no request.
	s.outside.Sources = slices.Concat(sources, s.outside.Sources)
	s.Others.Prefetch()
	return nil
}

// Close ends what Connect has started.
func (s *Set) Close() {
	for _, subscription := range s.subscriptions {
		_ = subscription.Close()
	}
	_ = s.Others.Close()
}

// TrustedKeys implements core.KeySource.
func (s *Set) TrustedKeys(ctx context.Context, id string) []core.TrustedKey {
	var own []core.TrustedKey
	if s.own != nil {
		own = s.own.Keys.KeysOf(s.own.URL, id)
	}
	if len(own) > 0 && id != "" {
		return own
	}
	return slices.Concat(own, s.Others.TrustedKeys(ctx, id))
}

// Withdrawals implements core.Withdrawer.
func (s *Set) Withdrawals() uint32 {
	if s.own == nil {
		return s.Others.Withdrawals()
	}
	return s.own.Keys.Withdrawals() + s.Others.Withdrawals()
}

// Revoked implements core.RevocationSource.
func (s *Set) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	if s.isOwn(token.ProtectedBy) {
		return s.own.Revocations.Revoked(ctx, token)
	}
	return s.outside.Revoked(ctx, token)
}

// ClientKeys implements core.ClientKeySource.
func (s *Set) ClientKeys(ctx context.Context, issuer, clientID string) (core.Confirmation, error) {
	if !s.isOwn(issuer) {
		return s.Others.ClientKeys(ctx, issuer, clientID)
	}
	client, err := s.own.Clients.Client(ctx, clientID)
	if err != nil {
		return core.Confirmation{}, err
	}
	return core.Confirmation{Key: client.Key, KeySetURL: client.KeySetURL}, nil
}
