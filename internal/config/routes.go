package config

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/gateway"
)

type route struct {
	Path                 string           `toml:"path"`
	Host                 string           `toml:"host"`
	Methods              []string         `toml:"methods"`
	Public               bool             `toml:"public"`
	Scope                string           `toml:"scope"`
	Upstream             string           `toml:"upstream"`
	UpstreamAudience     string           `toml:"upstream_audience"`
	UpstreamScope        string           `toml:"upstream_scope"`
	UpstreamAuthzInfo    string           `toml:"upstream_authz_info"`
	StripPath            bool             `toml:"strip_path"`
	AllowEncodedSlashes  bool             `toml:"allow_encoded_slashes"`
	CORSOrigins          []string         `toml:"cors_origins"`
	SetHeaders           map[string]any   `toml:"set_headers"`
	Timeout              duration         `toml:"timeout"`
	CAFile               string           `toml:"ca_file"`
	Proofs               []core.ProofKind `toml:"proofs"`
	BearerClients        []string         `toml:"bearer_clients"`
	AllowUnsignedContent bool             `toml:"allow_unsigned_content"`
}

// GatewayRoutes checks and converts the routes, in the order of c.Routes. The caller adds the CAs and the
// header values that they name, since those are in files.
func (c *Config) GatewayRoutes() ([]gateway.Route, error) {
	var routes []gateway.Route
	for _, r := range c.Routes {
		converted, err := r.convert()
		if err := errors.Join(err, c.checkUpstreamAudience(r.UpstreamAudience), c.checkBearer(r)); err != nil {
			return nil, fmt.Errorf("route %q: %w", r.Path, err)
		}
		routes = append(routes, converted)
	}
	return routes, gateway.Check(routes)
}

// CheckRouteHosts refuses a route whose host is not a name of a node that has started with c. No proof could name it,
// and the node's own certificate would not cover it.
func (c *Config) CheckRouteHosts(routes []gateway.Route) error {
	known := []string{""}
	for _, public := range append([]string{c.Addresses(c.Listen).Issuer}, c.HTTP.PublicURLs...) {
		if u, err := url.Parse(public); err == nil {
			known = append(known, strings.ToLower(u.Hostname()))
		}
	}
	for _, r := range routes {
		if !slices.Contains(known, r.Host) {
			const format = "route %q: host %q is not in issuer or http.public_urls; add its URL there, and restart"
			return fmt.Errorf(format, r.Path, r.Host)
		}
	}
	return nil
}

func (c *Config) checkUpstreamAudience(audience string) error {
	switch {
	case audience == Audience:
		return fmt.Errorf("upstream_audience is %q, which names this node itself", Audience)
	case audience != "" && !c.AuthorizationServer.Enabled:
		return errors.New("upstream_audience needs authorization_server.enabled, since the node issues that token")
	}
	return nil
}

// parseScope takes commas as well as spaces, as the command line does.
func parseScope(text string) (core.Scope, error) {
	return core.ParseScope(strings.ReplaceAll(text, ",", " "))
}

func (r route) convert() (gateway.Route, error) {
	hasEmptyList := r.Methods != nil && len(r.Methods) == 0 || r.Proofs != nil && len(r.Proofs) == 0
	if hasEmptyList {
		return gateway.Route{}, errors.New("an empty list would allow all; leave it out if you mean that")
	}
	scope, scopeErr := parseScope(r.Scope)
	upstreamScope, upstreamScopeErr := parseScope(r.UpstreamScope)
	headers, headersErr := r.headers()
	faults := []error{scopeErr, upstreamScopeErr, headersErr}
	for _, kind := range r.Proofs {
		faults = append(faults, CheckChoice("a proof", kind, core.ProofKinds()))
	}
	faults = append(faults, r.Timeout.check("timeout"))
	return gateway.Route{
		Path:                r.Path,
		Host:                strings.ToLower(r.Host),
		Methods:             r.Methods,
		Public:              r.Public,
		Upstream:            r.Upstream,
		UpstreamAudience:    r.UpstreamAudience,
		UpstreamScope:       upstreamScope,
		UpstreamAuthzInfo:   r.UpstreamAuthzInfo,
		StripPath:           r.StripPath,
		AllowEncodedSlashes: r.AllowEncodedSlashes,
		CORSOrigins:         r.CORSOrigins,
		SetHeaders:          headers,
		Timeout:             r.Timeout.Duration,
		Policy: core.Policy{
			Scope:                scope,
			Proofs:               r.Proofs,
			BearerClients:        r.BearerClients,
			AllowUnsignedContent: r.AllowUnsignedContent,
		},
	}, errors.Join(faults...)
}

// headers returns set_headers in the order of their names. Each is text, or a table with the one key "file".
func (r route) headers() (headers []gateway.Header, _ error) {
	for _, name := range slices.Sorted(maps.Keys(r.SetHeaders)) {
		value, isText := r.SetHeaders[name].(string)
		table, _ := r.SetHeaders[name].(map[string]any)
		file, _ := table["file"].(string)
		isFile := file != "" && len(table) == 1
		if !isText && !isFile {
			return nil, fmt.Errorf(`set_headers: %.40q must be text in quotes, or { file = "PATH" }`, name)
		}
		headers = append(headers, gateway.Header{Name: name, Value: value, File: file})
	}
	return headers, nil
}

// HeaderFiles lists the files from which routes take the values of headers.
func (c *Config) HeaderFiles() (files []string) {
	for _, r := range c.Routes {
		headers, _ := r.headers() // Parse has checked them
		for _, header := range headers {
			if header.File != "" {
				files = append(files, header.File)
			}
		}
	}
	return files
}
