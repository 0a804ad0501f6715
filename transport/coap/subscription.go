package coap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"sync"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/defaults"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/wire/coapmsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/internal/wire/tokenhash"
)

const (
	// pastHashes is how many hashes are kept after they have left the list. The issuer removes a token when it
	// expires, but a server without a clock may still count it as valid (RFC 9770 §11.1).
	pastHashes = 20_000
	// The pause after a failed attempt doubles from firstPause to longestPause.
	firstPause   = time.Second
	longestPause = time.Minute
	// subscriptionHandshakeTimeout is short, because a wrong PSK gets no answer and the operator should learn of it.
	subscriptionHandshakeTimeout = 10 * time.Second
)

// SubscriptionConfig names a token revocation list. All but Interval and Logger are required.
type SubscriptionConfig struct {
	// Issuer is the URL of the issuer whose tokens the list is about.
	Issuer string
	// URL is the coaps URL of the list.
	URL string
	// ClientID and PSK are this server's account at the issuer.
	ClientID string
	PSK      []byte
	// Interval is how often the observation is registered again, which repairs one that
	// a NAT or a restart has broken. It defaults to one minute.
	Interval time.Duration
	// Logger is told when the list is unreachable. By default nothing is logged.
	Logger *slog.Logger
}

// A Subscription is a core.RevocationSource that observes an issuer's token
// revocation list (RFC 9770). While the list is unreachable, the latest copy is used.
type Subscription struct {
	config   SubscriptionConfig
	address  string
	resource message.Options
	stop     context.CancelFunc
	done     chan struct{}

	mu     sync.RWMutex
	listed map[core.TokenHash]bool
	past   *lru.Map[core.TokenHash, struct{}]
}

// Subscribe checks config, and observes the list in the background until Close.
func Subscribe(config SubscriptionConfig) (*Subscription, error) {
	list, err := url.Parse(config.URL)
	if err != nil || list.Scheme != "coaps" || list.Hostname() == "" || list.RawQuery != "" {
		return nil, fmt.Errorf("%q must be a coaps URL without a query", config.URL)
	}
	if config.Issuer == "" || config.ClientID == "" || len(config.PSK) == 0 || config.Interval < 0 {
		return nil, errors.New("a revocation list needs its issuer, and this server's client ID and PSK")
	}
	resource, err := coapmsg.Locate(list)
	if err != nil {
		return nil, err
	}
	config.Interval = cmp.Or(config.Interval, time.Minute)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	ctx, stop := context.WithCancel(context.Background())
	s := &Subscription{
		config:   config,
		address:  net.JoinHostPort(list.Hostname(), cmp.Or(list.Port(), defaults.CoAPSPort)),
		resource: resource,
		stop:     stop,
		done:     make(chan struct{}),
		past:     lru.New[core.TokenHash, struct{}](pastHashes),
	}
	go s.run(ctx)
	return s, nil
}

// Close ends the observation.
func (s *Subscription) Close() error {
	s.stop()
	<-s.done
	return nil
}

// Revoked implements core.RevocationSource.
func (s *Subscription) Revoked(_ context.Context, token *core.Token) (bool, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if token.ProtectedBy != s.config.Issuer || len(s.listed)+s.past.Len() == 0 {
		return false, nil
	}
	for _, hash := range tokenhash.WithTwin(token.Raw) {
		if _, wasListed := s.past.Peek(hash); wasListed || s.listed[hash] {
			return true, nil
		}
	}
	return false, nil
}

// run observes the list again and again until ctx ends. It logs once when an outage starts, and once when it ends.
func (s *Subscription) run(ctx context.Context) {
	defer close(s.done)
	logger := s.config.Logger.With("issuer", s.config.Issuer, "list", s.config.URL)
	following := false
	pause := firstPause
	for ctx.Err() == nil {
		err := s.observe(ctx, func() {
			if !following {
				logger.Info("following the revocation list")
			}
			following = true
			pause = firstPause
		})
		if err == nil || ctx.Err() != nil {
			continue
		}
		following = false
		if pause == firstPause {
			logger.Warn("the revocation list is unreachable, so new revocations are missed", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(min(pause, s.config.Interval)):
		}
		pause = min(2*pause, longestPause)
	}
}

// observe connects, and observes the list for one interval. It calls onHeard when the first copy arrives.
// It returns nil if a copy has arrived and the interval has passed.
func (s *Subscription) observe(ctx context.Context, onHeard func()) error {
	round, cancel := context.WithCancel(ctx)
	defer cancel()
	handshake, stop := context.WithTimeout(round, min(s.config.Interval, subscriptionHandshakeTimeout))
	defer stop()
	credentials := coapconn.PSK([]byte(s.config.ClientID), s.config.PSK)
	conn, err := coapconn.Dialer{}.DTLS(handshake, s.address, credentials)
	if err != nil {
		return err
	}
	timer := time.AfterFunc(coapconn.MaxTransmitWait, cancel)
	defer timer.Stop()
	defer func() { _ = conn.Close() }()
	heard := false
	err = coapconn.Observe(round, conn, s.resource, func(m message.Message) error {
		if err := s.update(m); err != nil {
			return err
		}
		if !heard {
			heard = true
			timer.Reset(s.config.Interval)
			onHeard()
		}
		return nil
	})
	if heard && round.Err() != nil {
		return nil
	}
	return cmp.Or(err, errors.New("the issuer has ended the observation"))
}

// update replaces the copy of the list with the full_set in m.
func (s *Subscription) update(m message.Message) error {
	response, err := strictcbor.Map[trlResponse](m.Payload)
	if m.Code != codes.Content || err != nil || response.Full == nil {
		return fmt.Errorf("the answer is %v, without a full_set", m.Code)
	}
	listed := make(map[core.TokenHash]bool, len(response.Full))
	for _, named := range response.Full {
		if len(named) != 1+len(core.TokenHash{}) || named[0] != sha256ID {
			return errors.New("the list has a hash that is not SHA-256")
		}
		listed[core.TokenHash(named[1:])] = true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for hash := range s.listed {
		if !listed[hash] {
			s.past.Put(hash, struct{}{})
		}
	}
	s.listed = listed
	return nil
}
