// Package link is the gateway's protected connection to a CoAP upstream, here called a sensor. The gateway issues
// itself tokens, and uses OSCORE for a coap URL and DTLS for coaps. It never sends a request in any other way.
//
// A sensor may be a microcontroller with room for a few contexts, and for one response of each. So routes share an
// association where they can, a token is renewed within its association, and a sensor gets one request at a time.
package link

import (
	"cmp"
	"context"
	"log/slog"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
)

// Config is what a Pool works with. All fields are required.
type Config struct {
	Issuer Issuer
	// Resources and Accounts are the resource servers, and the clients that stand for them.
	Resources core.ResourceSource
	Accounts  core.ClientSource
	Logger    *slog.Logger
	Now       func() time.Time
}

// Settings describe the link of one route.
type Settings struct {
	// Sensor is a coap or coaps URL. Its path does not matter.
	Sensor *url.URL
	// AuthzInfo, if set, is the coap URL to which tokens are posted.
	AuthzInfo *url.URL
	Audience  string
	Scope     core.Scope
	// Timeout limits each request, with the set-up that it may need.
	Timeout time.Duration
}

// A Pool has all links of a gateway. It is safe for concurrent use.
type Pool struct {
	config Config

	mu    sync.Mutex
	links []*Link
}

// NewPool returns a Pool without links.
func NewPool(config Config) *Pool { return &Pool{config: config} }

// A channelName is equal for the links that share a channel.
type channelName struct {
	scheme, address, authzInfo, audience string
	// scope is empty for a scope that has only permissions. Such links share a token with the permissions of all,
	// since each Link can check its own. Only the sensor knows what another scope allows, so that is not merged.
	scope string
}

func (s *Settings) channelName() channelName {
	name := channelName{
		scheme:    s.Sensor.Scheme,
		address:   association.Address(s.Sensor),
		authzInfo: cmp.Or(s.AuthzInfo, new(url.URL)).String(),
		audience:  s.Audience,
	}
	if _, only := s.Scope.Permissions(); !only {
		name.scope = sorted(s.Scope).String()
	}
	return name
}

// sorted returns the scope in order, and without duplicates.
func sorted(scope core.Scope) core.Scope { return slices.Compact(slices.Sorted(slices.Values(scope))) }

// Open returns a link, which lasts until ctx ends. It sends nothing yet.
func (p *Pool) Open(ctx context.Context, settings Settings) *Link {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := &Link{channel: p.channelFor(&settings), scope: settings.Scope, timeout: settings.Timeout}
	p.links = append(p.links, l)
	l.channel.scope.Store(new(p.scopeOf(l.channel)))
	context.AfterFunc(ctx, func() { p.remove(l) })
	return l
}

// channelFor returns the channel of an earlier link if that fits, and otherwise a new one. The caller holds the lock.
func (p *Pool) channelFor(settings *Settings) *channel {
	name := settings.channelName()
	turn := make(turn, 1)
	for _, other := range p.links {
		if other.channel.name == name {
			return other.channel
		}
		if other.channel.name.address == name.address {
			turn = other.channel.turn
		}
	}
	return newChannel(&p.config, settings, turn)
}

// scopeOf returns what all links of a channel need together. The caller holds the lock.
func (p *Pool) scopeOf(c *channel) (scope core.Scope) {
	for _, l := range p.links {
		if l.channel == c {
			scope = append(scope, l.scope...)
		}
	}
	return sorted(scope)
}

// remove takes a link's scope from its channel, and closes the channel after its last link.
func (p *Pool) remove(l *Link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.links = slices.DeleteFunc(p.links, func(other *Link) bool { return other == l })
	scope := p.scopeOf(l.channel)
	if len(scope) == 0 {
		l.channel.close()
		return
	}
	l.channel.scope.Store(&scope)
}
