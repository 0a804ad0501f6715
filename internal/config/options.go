package config

import (
	"cmp"
	"errors"
	"log/slog"
	"time"

	"github.com/edgeauth/edgeauth/keystore"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// An Option changes how a state directory is opened, for this once.
type Option func(*Options)

// Options are what a program sets, beside the file.
type Options struct {
	// These override the file, where they are not empty.
	IssuerOverride string
	ListenOverride Listeners

	Logger *slog.Logger
	Now    func() time.Time
	Unlock keystore.Unlock
	Login  edgehttp.Login
}

// NewOptions applies given to the defaults.
func NewOptions(given []Option) Options {
	options := Options{Logger: slog.New(slog.DiscardHandler), Now: time.Now}
	for _, option := range given {
		option(&options)
	}
	return options
}

// AddListeners overrides those addresses that are not empty in listeners.
func (o *Options) AddListeners(listeners Listeners) { o.ListenOverride.overrideWith(listeners) }

// Override applies the options to a configuration, and checks what they have changed.
func (o *Options) Override(c *Config) error {
	c.Issuer = cmp.Or(o.IssuerOverride, c.Issuer)
	c.Listen.overrideWith(o.ListenOverride)
	return errors.Join(checkIssuer(c.Issuer), c.Listen.check())
}
