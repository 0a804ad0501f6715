package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/link"
)

// A coapUpstream is reached over a protected link, or in plain text.
type coapUpstream interface {
	Do(ctx context.Context, request message.Message) (message.Message, error)
	// Observe calls notify with each state of a resource. It returns nil after the upstream's last notification.
	Observe(ctx context.Context, resource message.Options, notify func(message.Message) error) error
}

// IsLinked reports whether the gateway reaches the route's upstream with a token of its own.
func (r *Route) IsLinked() bool { return r.UpstreamAudience != "" }

// checkLink checks the settings of a protected link. The caller has checked the upstream's URL.
func (r *Route) checkLink() error {
	upstream := r.upstreamURL()
	hasOtherSettings := len(r.UpstreamScope) > 0 || r.UpstreamAuthzInfo != ""
	switch {
	case !r.IsLinked() && (hasOtherSettings || upstream.Scheme == "coaps"):
		return errors.New("a coaps:// upstream, upstream_scope and upstream_authz_info each need upstream_audience")
	case !r.IsLinked():
		return nil
	case !slices.Contains([]string{"coap", "coaps"}, upstream.Scheme):
		return errors.New("upstream_audience needs a coap:// or coaps:// upstream")
	case len(r.UpstreamScope) == 0:
		return errors.New("upstream_audience needs upstream_scope")
	case r.UpstreamAuthzInfo != "" && checkURL(r.UpstreamAuthzInfo, "coap") != nil:
		return errors.New("upstream_authz_info must be a coap:// URL without user, query or fragment")
	}
	if err := core.CheckClientID(r.UpstreamAudience); err != nil {
		return fmt.Errorf("upstream_audience %w", err)
	}
	if err := r.UpstreamScope.CheckRights(); err != nil {
		return fmt.Errorf("upstream_scope: %w", err)
	}
	return nil
}

// IsWithinUpstreamScope reports whether the route can forward any request that its UpstreamScope allows.
// That is assumed for a scope that only the upstream understands.
func (r *Route) IsWithinUpstreamScope() bool {
	if _, only := r.UpstreamScope.Permissions(); !only {
		return true
	}
	upstream := r.upstreamURL()
	base := strings.TrimSuffix(upstream.Path, "/")
	if !r.StripPath {
		base += strings.TrimSuffix(r.Path, "/")
	}
	return slices.ContainsFunc(r.UpstreamScope, func(permission string) bool {
		method, localPart, _ := strings.Cut(permission, ":")
		escapedPath, _, _ := strings.Cut(localPart, "?")
		path, _ := url.PathUnescape(escapedPath)
		isBelow := strings.HasSuffix(r.Path, "/") && strings.HasPrefix(path, base+"/")
		return r.takes(method) && (isBelow || strings.TrimSuffix(path, "/") == base)
	})
}

// LinkFailures describes each protected link whose latest request has failed.
func (g *Gateway) LinkFailures() (failures []string) {
	for _, r := range *g.routes.Load() {
		linked, isLinked := r.coap.(*link.Link)
		if !isLinked {
			continue
		}
		if err := linked.Failure(); err != nil {
			failures = append(failures, fmt.Sprintf("route %q: the latest request failed: %v", r.Path, err))
		}
	}
	return failures
}

func (r *route) openLink() *link.Link {
	settings := link.Settings{
		Sensor:   r.upstream,
		Audience: r.UpstreamAudience,
		Scope:    r.UpstreamScope,
		Timeout:  r.timeout(),
	}
	if r.UpstreamAuthzInfo != "" {
		settings.AuthzInfo, _ = url.Parse(r.UpstreamAuthzInfo) // Check has parsed it
	}
	return r.gateway.config.Links.Open(r.ctx, settings)
}
