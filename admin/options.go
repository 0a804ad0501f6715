package admin

import (
	"log/slog"
	"time"

	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/keystore"
)

// An Option changes how a state directory is opened, for this once. The options of package edgeauth work here too.
type Option = config.Option

// WithIssuer overrides the issuer URL of the configuration, unless url is empty.
func WithIssuer(url string) Option { return func(o *config.Options) { o.IssuerOverride = url } }

// WithLogger sets where to log. By default nothing is logged.
func WithLogger(logger *slog.Logger) Option { return func(o *config.Options) { o.Logger = logger } }

// WithClock replaces time.Now.
func WithClock(now func() time.Time) Option { return func(o *config.Options) { o.Now = now } }

// WithUnlock sets what is asked for the secret of a sealed keystore.
func WithUnlock(unlock keystore.Unlock) Option { return func(o *config.Options) { o.Unlock = unlock } }
