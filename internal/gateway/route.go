package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/association"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// A Route opens some paths to tokens with certain permissions. Only Path is required.
type Route struct {
	// Path is not percent-encoded. If it ends in a slash, it also matches every path below it.
	Path string
	// Host, if set, is the only host name for which the route matches, in lower case. CoAP requests never match it.
	Host string
	// Methods are those that the route takes. Empty means all. GET includes HEAD.
	Methods []string
	// Public routes need no token, and have no Policy.
	Public bool
	Policy core.Policy
	// Upstream is an http, https, coap or coaps URL, whose path goes before the request's. Or it is "unix:" and
	// the path of a socket that speaks HTTP. Without it, the route is only for forward-auth.
	Upstream string
	// UpstreamAudience and UpstreamScope are those of the token with which the gateway reaches a CoAP upstream.
	// Without them, it uses plain text. UpstreamAuthzInfo, if set, is the coap URL to which that token is posted.
	UpstreamAudience  string
	UpstreamScope     core.Scope
	UpstreamAuthzInfo string
	// StripPath leaves Path out of what is forwarded.
	StripPath bool
	// AllowEncodedSlashes lets %2F through, in a path that belongs to the route whether or not that is read as a slash.
	AllowEncodedSlashes bool
	// CORSOrigins are the origins whose pages may call the route. "*" stands for all.
	CORSOrigins []string
	// SetHeaders go to an HTTP upstream with every request.
	SetHeaders []Header
	// Timeout is how long the upstream may take to begin its answer. It defaults to 10 s.
	Timeout time.Duration
	// Roots are the CAs of an https upstream. They default to the system's.
	Roots *x509.CertPool
}

func (r *Route) timeout() time.Duration { return cmp.Or(r.Timeout, 10*time.Second) }

func (r *Route) hasHTTPUpstream() bool {
	return r.Upstream != "" && !strings.HasPrefix(strings.ToLower(r.Upstream), "coap")
}

// takes reports whether the route takes a method. It ignores letter case, because of CoAP's iPATCH.
func (r *Route) takes(method string) bool {
	return len(r.Methods) == 0 || slices.ContainsFunc(r.Methods, func(listed string) bool {
		includesHead := method == http.MethodHead && strings.EqualFold(listed, http.MethodGet)
		return includesHead || strings.EqualFold(listed, method)
	})
}

// Check returns an error if a route is invalid, or conflicts with another.
func Check(routes []Route) error {
	for i, r := range routes {
		if err := r.checkAfter(routes[:i]); err != nil {
			return fmt.Errorf("route %q: %w", r.Path, err)
		}
	}
	return nil
}

func (r *Route) checkAfter(earlierRoutes []Route) error {
	if err := r.check(); err != nil {
		return err
	}
	for _, earlier := range earlierRoutes {
		if earlier.Host == r.Host && earlier.Path == r.Path && r.sharesMethodWith(&earlier) {
			return errors.New("an earlier route has the same path and method")
		}
		sharesHost := earlier.serves(r.Host) || r.serves(earlier.Host)
		if sharesHost && earlier.Path != r.Path && strings.EqualFold(earlier.Path, r.Path) {
			return fmt.Errorf("it differs from %q only in letter case", earlier.Path)
		}
	}
	return nil
}

func (r *Route) sharesMethodWith(other *Route) bool {
	if len(r.Methods) == 0 {
		return true
	}
	return slices.ContainsFunc(r.Methods, other.takes) || slices.ContainsFunc(other.Methods, r.takes)
}

// knownMethods are those of HTTP, CoAP and WebDAV.
var knownMethods = []string{
	"GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "QUERY", "TRACE",
	"FETCH", "IPATCH",
	"PROPFIND", "PROPPATCH", "MKCOL", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT",
}

func (r *Route) check() error {
	isLiteral := strings.HasPrefix(r.Path, "/") && !strings.ContainsAny(r.Path, "*?#%{};")
	if !isLiteral || checkSegments(segmentsOf(r.Path)) != nil {
		return errors.New("path must start with a slash, and have no wildcard, query, escape or dot segment; " +
			"a final slash covers all below it")
	}
	for _, method := range r.Methods {
		if !slices.Contains(knownMethods, strings.ToUpper(method)) {
			return fmt.Errorf("%q is not a method", method)
		}
	}
	if r.Timeout < 0 {
		return errors.New("timeout must not be negative")
	}
	if err := r.checkUpstream(); err != nil {
		return err
	}
	return cmp.Or(r.checkLink(), r.checkPublic(), r.checkHost(), r.checkHeaders(), r.checkOrigins())
}

func (r *Route) checkPublic() error {
	switch {
	case !r.Public:
		return nil
	case !reflect.ValueOf(r.Policy).IsZero():
		return errors.New("a public route checks no token, so it cannot have scope or other settings for tokens")
	case r.IsLinked():
		// Routes share a link's queue, so unauthenticated callers could also lock the others out.
		return errors.New("a public route cannot have upstream_audience: anybody could use the gateway's own token")
	}
	return nil
}

func (r *Route) checkUpstream() error {
	if socket, isSocket := r.Socket(); isSocket {
		return checkSocket(socket)
	}
	if r.Upstream == "" {
		return nil
	}
	return checkURL(r.Upstream, "http", "https", "coap", "coaps")
}

var errBadUpstream = errors.New(
	"upstream must be an http://, https://, coap:// or coaps:// URL without user, query or fragment, or unix:/PATH")

func checkURL(upstream string, schemes ...string) error {
	u, err := url.Parse(upstream)
	if err != nil {
		return errBadUpstream
	}
	hasExtraParts := u.User != nil || strings.ContainsAny(upstream, "?#")
	if !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" || hasExtraParts {
		return errBadUpstream
	}
	if _, err := strconv.ParseUint(cmp.Or(u.Port(), "0"), 10, 16); err != nil {
		return fmt.Errorf("the upstream's port %s is beyond 65535", u.Port())
	}
	return nil
}

// A route is an active Route, with its connections to the upstream.
type route struct {
	Route
	gateway *Gateway
	// guard is the gateway's HTTP guard for the route's host, and guarded is the route behind it. Both may be nil.
	guard   *edgehttp.Guard
	guarded http.Handler
	// segments are those of Path without a final slash, and loose is how a lenient server reads them.
	segments, loose []string
	upstream        *url.URL
	mounted         mount
	// One of web and coap is set, unless there is no upstream.
	web  *http.Transport
	coap coapUpstream
	// ctx ends when the route has been dropped.
	ctx    context.Context
	cancel context.CancelFunc
}

func (g *Gateway) newRoute(wanted Route) *route {
	r := &route{Route: wanted, gateway: g, segments: segmentsOf(strings.TrimSuffix(wanted.Path, "/"))}
	r.loose = loosen(r.segments)
	if g.config.Guard != nil {
		r.guard = g.config.Guard
		if r.Host != "" {
			r.guard = r.guard.ForHost(r.Host)
		}
		r.guarded = r.behind(r.guard.Forward, r)
	}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.upstream = wanted.upstreamURL()
	r.mounted = wanted.mount()
	switch {
	case r.IsLinked():
		r.coap = r.openLink()
	case r.upstream.Scheme == "coap":
		r.coap = newPlainUpstream(r.ctx, association.Address(r.upstream), r.timeout())
	case r.Upstream != "":
		r.web = &http.Transport{
			DialContext:            r.dial,
			TLSHandshakeTimeout:    r.timeout(),
			ResponseHeaderTimeout:  r.timeout(),
			TLSClientConfig:        &tls.Config{RootCAs: r.Roots, MinVersion: tls.VersionTLS12},
			DisableCompression:     true,
			MaxIdleConnsPerHost:    32,
			IdleConnTimeout:        30 * time.Second,
			MaxResponseHeaderBytes: 64 << 10,
		}
	}
	return r
}

// behind puts next behind one of the guard's checks, unless the route is public.
func (r *route) behind(check func(core.Policy) func(http.Handler) http.Handler, next http.Handler) http.Handler {
	if r.Public {
		return r.guard.ForwardPublic(next)
	}
	return check(r.Policy)(next)
}

// isFor reports whether the route has exactly these settings.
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
	target := *r.upstream
	target.RawPath = r.targetPath(escapedPath)
	target.Path, _ = url.PathUnescape(target.RawPath) // find has checked the escapes
	target.RawQuery = query
	return &target
}

func (r *route) targetPath(escapedPath string) string {
	base := r.upstream.EscapedPath()
	if !r.StripPath {
		return strings.TrimSuffix(base, "/") + escapedPath
	}
	rest := segmentsOf(escapedPath)[len(r.segments):]
	if len(rest) == 0 {
		return cmp.Or(base, "/")
	}
	return strings.TrimSuffix(base, "/") + "/" + strings.Join(rest, "/")
}
