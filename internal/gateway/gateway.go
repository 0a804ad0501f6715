// Package gateway forwards admitted requests to HTTP and CoAP upstreams, from
// either transport, and answers the forward-auth requests of other proxies.
//
// A node builds one from the routes of its configuration. A resource server that stands alone calls [New].
package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/link"
	"github.com/edgeauth/edgeauth/internal/throttle"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// Config is what a Gateway works with. It needs Guard to serve HTTP, and CoAP to serve CoAP.
type Config struct {
	Guard *edgehttp.Guard
	CoAP  *edgecoap.Server
	// Links reach the upstreams of routes with an UpstreamAudience. It is nil if the node issues no tokens.
	Links *link.Pool
	// Observe is told of upstreams that fail.
	Observe core.Observer
	// Logger gets their causes. By default nothing is logged.
	Logger *slog.Logger
}

// A Gateway starts without routes. It is safe for concurrent use.
type Gateway struct {
	config Config
	routes atomic.Pointer[table]
	// changing serializes SetRoutes and Close.
	changing sync.Mutex
	// logLimit is the rate limit of warnings about each route.
	logLimit *throttle.Limiter
	// proxyLog takes what httputil.ReverseProxy reports.
	proxyLog *log.Logger
}

// New returns a Gateway.
func New(config Config) *Gateway {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	g := &Gateway{
		config:   config,
		logLimit: throttle.New(3, time.Minute),
		proxyLog: slog.NewLogLogger(config.Logger.Handler(), slog.LevelDebug),
	}
	g.routes.Store(new(table))
	return g
}

// SetRoutes replaces all routes. If it returns an error, it has changed nothing. A request that is running on a changed
// or removed route gets that route's timeout to finish.
func (g *Gateway) SetRoutes(routes []Route) error {
	if err := Check(routes); err != nil {
		return err
	}
	for _, r := range routes {
		if r.IsLinked() && g.config.Links == nil {
			const format = "route %q: upstream_audience needs the authorization server, which is off until a restart"
			return fmt.Errorf(format, r.Path)
		}
	}
	g.changing.Lock()
	defer g.changing.Unlock()
	old := *g.routes.Load()
	next := make(table, len(routes))
	for i, wanted := range routes {
		if index := slices.IndexFunc(old, func(r *route) bool { return r.isFor(wanted) }); index >= 0 {
			next[i] = old[index]
		} else {
			next[i] = g.newRoute(wanted)
		}
	}
	g.routes.Store(&next)
	for _, r := range old {
		if !slices.Contains(next, r) {
			time.AfterFunc(r.timeout(), r.close)
		}
	}
	return nil
}

// Close drops the routes, and ends their streams and observations.
func (g *Gateway) Close() error {
	g.changing.Lock()
	defer g.changing.Unlock()
	for _, r := range *g.routes.Swap(new(table)) {
		r.close()
	}
	return nil
}

// failure returns the status for an upstream's error, and reports the error unless the client has left.
func (g *Gateway) failure(ctx context.Context, r *route, transport string, err error) (status int, hint string) {
	if ctx.Err() == nil {
		g.config.Observe.Tell(core.Event{Kind: core.UpstreamFailed, Transport: transport, Target: r.Path})
		if g.logLimit.Take(r.Path, time.Now()) == 0 {
			g.config.Logger.Warn("an upstream failed", "route", r.Path, "upstream", r.Upstream, "error", err)
		}
	}
	timeout, isNetError := errors.AsType[net.Error](err)
	switch {
	case isNetError && timeout.Timeout():
		return http.StatusGatewayTimeout, "the upstream did not answer in time"
	case errors.Is(err, link.ErrBusy):
		return http.StatusServiceUnavailable, link.ErrBusy.Error()
	case errors.Is(err, link.ErrScope):
		return http.StatusForbidden, link.ErrScope.Error()
	}
	return http.StatusBadGateway, "the upstream cannot be reached, or its answer cannot be passed on"
}
