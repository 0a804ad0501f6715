// Package gateway forwards admitted requests to HTTP and CoAP upstreams, from
// either transport, and answers the forward-auth requests of other proxies.
//
// A node builds one from the routes of its configuration. A resource server that stands alone calls [New].
package gateway

import (
	"cmp"
	"context"
	"errors"
	"log"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/throttle"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// Config is what a Gateway works with. It needs Guard to serve HTTP, and CoAP to serve CoAP.
type Config struct {
	Guard *edgehttp.Guard
	CoAP  *edgecoap.Server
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
	status, hint = http.StatusBadGateway, "the upstream cannot be reached, or its answer cannot be passed on"
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() {
		status, hint = http.StatusGatewayTimeout, "the upstream did not answer in time"
	} else if errors.Is(err, errBusy) {
		status, hint = http.StatusServiceUnavailable, errBusy.Error()
	}
	if ctx.Err() == nil {
		g.config.Observe.Tell(core.Event{Kind: core.UpstreamFailed, Transport: transport, Target: r.Path})
		if g.logLimit.Take(r.Path, time.Now()) == 0 {
			g.config.Logger.Warn("an upstream failed", "route", r.Path, "upstream", r.Upstream, "error", err)
		}
	}
	return status, hint
}
