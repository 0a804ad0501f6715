package edgeauth

import (
	"log/slog"
	"time"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/keystore"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// An Option changes how a state directory is opened, for this once.
type Option = config.Option

// Listeners are the addresses of a node, in the fields HTTPS, HTTP, CoAP, CoAPS and Metrics.
// Each is host:port or [Off]. Port 0 takes a free port.
type Listeners = config.Listeners

// Off stands in place of an address to turn a listener off.
const Off = config.Off

// WithListeners overrides the configuration with those addresses that are not empty.
func WithListeners(listeners Listeners) Option {
	return func(o *config.Options) { o.AddListeners(listeners) }
}

// WithIssuer overrides the issuer URL of the configuration, unless url is empty.
func WithIssuer(url string) Option { return admin.WithIssuer(url) }

// WithLogger sets where the node logs. By default it logs nothing.
func WithLogger(logger *slog.Logger) Option { return admin.WithLogger(logger) }

// WithClock replaces time.Now.
func WithClock(now func() time.Time) Option { return admin.WithClock(now) }

// WithUnlock sets what is asked for the secret of a sealed keystore.
func WithUnlock(unlock keystore.Unlock) Option { return admin.WithUnlock(unlock) }

// WithLogin replaces the node's users and its sign-in page. The node still asks for consent.
func WithLogin(login edgehttp.Login) Option { return func(o *config.Options) { o.Login = login } }
