package admin

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/edgeauth/edgeauth/internal/association"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/link"
)

const linksCheck = "links"

// checkLinks reports on the routes that have upstream_audience, if there are any. It sends nothing to their sensors.
func (d *diagnosis) checkLinks(ctx context.Context, routes []gateway.Route) {
	if !slices.ContainsFunc(routes, func(r gateway.Route) bool { return r.IsLinked() }) {
		return
	}
	a, err := open(d.dir)
	if err != nil {
		return // checkStore has reported it
	}
	findings, err := checkLinks.call(ctx, a, none{})
	if err := errors.Join(err, a.Close()); err != nil {
		d.add(linksCheck, Failing, "%v", err)
		return
	}
	if len(findings) == 0 {
		d.add(linksCheck, Healthy, "each upstream_audience is registered, and no link is known to fail")
	}
	d.findings = append(d.findings, findings...)
}

// checkLinks returns the faults of the configuration file's links, and then the failures that a running node has seen.
func (s *service) checkLinks(ctx context.Context, _ none) (findings []Finding, _ error) {
	settings, err := s.ReadConfig()
	if err != nil {
		return nil, err
	}
	routes, err := settings.GatewayRoutes()
	if err != nil {
		return nil, err
	}
	for _, route := range routes {
		if err := s.checkLink(ctx, route); err != nil {
			detail := fmt.Sprintf("route %q: %v", route.Path, err)
			findings = append(findings, Finding{Check: linksCheck, Result: Failing, Detail: detail})
		}
	}
	if s.node == nil {
		return findings, nil
	}
	for _, failure := range s.node.LinkFailures() {
		findings = append(findings, Finding{Check: linksCheck, Result: Warning, Detail: failure})
	}
	return findings, nil
}

func (s *service) checkLink(ctx context.Context, route gateway.Route) error {
	if !route.IsLinked() {
		return nil
	}
	if !route.IsWithinUpstreamScope() {
		return fmt.Errorf("upstream_scope %q allows no request that this route forwards; "+
			"a permission names the path at the upstream", route.UpstreamScope)
	}
	upstream, _ := url.Parse(route.Upstream) // the configuration has been checked
	return link.CheckAudience(ctx, s.Store, route.UpstreamAudience, association.ProfileOf(upstream))
}
