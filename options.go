package edgeauth

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/edgeauth/edgeauth/keystore"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// An Option changes how a state directory is opened, for this once.
type Option func(*options)

type options struct {
	issuer    string
	listeners Listeners
	logger    *slog.Logger
	now       func() time.Time
	unlock    keystore.Unlock
	login     edgehttp.Login
	// move is set by MoveToCluster.
	move bool
}

// WithIssuer overrides the issuer URL of the configuration, unless url is empty.
func WithIssuer(url string) Option { return func(o *options) { o.issuer = url } }

// WithListeners overrides the configuration with those addresses that are not empty.
func WithListeners(listeners Listeners) Option {
	return func(o *options) { o.listeners.overrideWith(listeners) }
}

// WithLogger sets where the node logs. By default it logs nothing.
func WithLogger(logger *slog.Logger) Option { return func(o *options) { o.logger = logger } }

// WithClock replaces time.Now.
func WithClock(now func() time.Time) Option { return func(o *options) { o.now = now } }

// WithLogin replaces the node's users and its sign-in page. The node still asks for consent.
func WithLogin(login edgehttp.Login) Option { return func(o *options) { o.login = login } }

// WithUnlock sets what is asked for the secret of a sealed keystore.
func WithUnlock(unlock keystore.Unlock) Option { return func(o *options) { o.unlock = unlock } }

func newOptions(given []Option) options {
	o := options{logger: slog.New(slog.DiscardHandler), now: time.Now}
	for _, option := range given {
		option(&o)
	}
	return o
}

func (o options) apply(c *config) error {
	c.Issuer = cmp.Or(o.issuer, c.Issuer)
	c.Listen.overrideWith(o.listeners)
	return errors.Join(checkIssuer(c.Issuer), c.Listen.check())
}
