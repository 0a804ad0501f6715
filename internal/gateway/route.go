package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/internal/defaults"

	"github.com/edgeauth/edgeauth/core"
)

// A Route opens some paths to the holders of some rights. Only Path is required.
type Route struct {
	// Path is not percent-encoded. With a final slash it covers all below it too.
	Path string
	// Methods, if empty, are all. GET includes HEAD.
	Methods []string
	Policy  core.Policy
	// Upstream is an http, https or coap URL, whose path goes before the request's. Without it, the route is only for forward-auth.
	Upstream string
	// StripPath leaves Path out of what is forwarded.
	StripPath bool
	// Timeout is how long the upstream may take to begin its answer. It defaults to 10 s.
	Timeout time.Duration
	// Roots are the CAs of an https upstream. They default to the system's.
	Roots *x509.CertPool
}

func (r *Route) timeout() time.Duration { return cmp.Or(r.Timeout, 10*time.Second) }

// takes also matches CoAP's iPATCH, however it is spelt.
func (r *Route) takes(method string) bool {
	return len(r.Methods) == 0 || slices.ContainsFunc(r.Methods, func(listed string) bool {
		return strings.EqualFold(listed, method) || method == http.MethodHead && strings.EqualFold(listed, http.MethodGet)
	})
}

// Check says why routes would not mean what they seem to.
func Check(routes []Route) error {
	for i, r := range routes {
		err := r.check()
		for _, earlier := range routes[:i] {
			switch {
			case err != nil:
			case earlier.Path == r.Path && (len(r.Methods) == 0 || slices.ContainsFunc(r.Methods, earlier.takes) || slices.ContainsFunc(earlier.Methods, r.takes)):
				err = errors.New("an earlier route has the same path and method")
			case earlier.Path != r.Path && strings.EqualFold(earlier.Path, r.Path):
				err = fmt.Errorf("it differs from %q only in letter case", earlier.Path)
			}
		}
		if err != nil {
			return fmt.Errorf("route %q: %w", r.Path, err)
		}
	}
	return nil
}

// knownMethods are those of HTTP, CoAP and WebDAV.
var knownMethods = strings.Fields("GET HEAD POST PUT DELETE OPTIONS PATCH QUERY TRACE FETCH IPATCH PROPFIND PROPPATCH MKCOL COPY MOVE LOCK UNLOCK REPORT")

func (r *Route) check() error {
	if !strings.HasPrefix(r.Path, "/") || strings.ContainsAny(r.Path, "*?#%{};") || checkSegments(segmentsOf(r.Path)) != nil {
		return errors.New("path must start with a slash, and have no wildcard, query, escape or dot segment; a final slash covers all below it")
	}
	for _, method := range r.Methods {
		if !slices.Contains(knownMethods, strings.ToUpper(method)) {
			return fmt.Errorf("%q is not a method", method)
		}
	}
	if r.Timeout < 0 {
		return errors.New("timeout must not be negative")
	}
	u, err := url.Parse(r.Upstream)
	if r.Upstream != "" && (err != nil || !slices.Contains([]string{"http", "https", "coap"}, u.Scheme) || u.Hostname() == "" || u.User != nil || strings.ContainsAny(r.Upstream, "?#")) {
		return errors.New("upstream must be an http://, https:// or coap:// URL without user, query or fragment")
	}
	if _, err := strconv.ParseUint(cmp.Or(u.Port(), "0"), 10, 16); err != nil {
		return fmt.Errorf("the upstream's port %s is beyond 65535", u.Port())
	}
	return nil
}

// A route is a Route in service.
type route struct {
	Route
	gateway *Gateway
	// segments are those of Path without a final slash, and loose what they could be taken for.
	segments, loose []string
	upstream        *url.URL
	// One of web and coap is set, unless there is no upstream.
	web  *http.Transport
	coap *coapUpstream
	// ctx ends when the route has been dropped.
	ctx    context.Context
	cancel context.CancelFunc
}

func (g *Gateway) newRoute(wanted Route) *route {
	r := &route{Route: wanted, gateway: g, segments: segmentsOf(strings.TrimSuffix(wanted.Path, "/"))}
	r.loose = loosen(r.segments)
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.upstream, _ = url.Parse(wanted.Upstream) // Check has done so
	switch r.upstream.Scheme {
	case "coap":
		r.coap = newCoAPUpstream(r.ctx, net.JoinHostPort(r.upstream.Hostname(), cmp.Or(r.upstream.Port(), defaults.CoAPPort)), r.timeout())
	case "http", "https":
		r.web = &http.Transport{
			DialContext: (&net.Dialer{Timeout: r.timeout()}).DialContext, TLSHandshakeTimeout: r.timeout(), ResponseHeaderTimeout: r.timeout(),
			TLSClientConfig:    &tls.Config{RootCAs: r.Roots, MinVersion: tls.VersionTLS12},
			DisableCompression: true, MaxIdleConnsPerHost: 32, IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10,
		}
	}
	return r
}

func (r *route) isFor(wanted Route) bool {
	if r.Roots.Equal(wanted.Roots) {
		wanted.Roots = r.Roots
	}
	return reflect.DeepEqual(r.Route, wanted)
}

func (r *route) close() {
	r.cancel()
	if r.web != nil {
		r.web.CloseIdleConnections()
	}
}

// during returns a context that also ends with the route.
func (r *route) during(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(r.ctx, cancel)
	return ctx, func() { stop(); cancel() }
}

// target returns the upstream's URL for a path that the route has matched.
func (r *route) target(escapedPath, query string) *url.URL {
	target, base := *r.upstream, r.upstream.EscapedPath()
	target.RawPath, target.RawQuery = strings.TrimSuffix(base, "/")+escapedPath, query
	if rest := segmentsOf(escapedPath)[len(r.segments):]; r.StripPath && len(rest) == 0 {
		target.RawPath = cmp.Or(base, "/")
	} else if r.StripPath {
		target.RawPath = strings.TrimSuffix(base, "/") + "/" + strings.Join(rest, "/")
	}
	target.Path, _ = url.PathUnescape(target.RawPath) // find has done so
	return &target
}
