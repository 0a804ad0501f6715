package server

import (
	"cmp"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/assemble"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/link"
	"github.com/edgeauth/edgeauth/keystore"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

// transports are the HTTP and CoAP sides of a node.
type transports struct {
	Guard   *edgehttp.Guard
	CoAP    *edgecoap.Server
	gateway *gateway.Gateway
	// endpoints is nil if the authorization server is off.
	endpoints *edgehttp.EndpointsConfig
}

func newTransports(parts *assemble.Parts, cores *assemble.Cores, at config.Addresses) (*transports, error) {
	// The gateway needs the guard, and the guard asks the gateway about routes once both exist.
	var routes *gateway.Gateway
	policyAt := func(host, path string) (core.Policy, bool) { return routes.PolicyAt(host, path) }
	guard, err := newGuard(parts, cores, at, policyAt)
	if err != nil {
		return nil, err
	}
	cores.HasRoute = guard.HasRoute
	var endpoints *edgehttp.EndpointsConfig
	if parts.Config.AuthorizationServer.Enabled {
		reserveSequenceNumbers(parts)
		endpoints, err = newEndpoints(parts, cores, guard, at.Issuer)
		if err != nil {
			return nil, err
		}
	}
	coap, err := newCoAPServer(parts, cores)
	if err != nil {
		return nil, err
	}
	routes = gateway.New(gateway.Config{
		Guard:   guard,
		CoAP:    coap,
		Links:   newLinks(parts, cores),
		Observe: parts.Observe,
		Logger:  parts.Logger,
	})
	return &transports{Guard: guard, CoAP: coap, gateway: routes, endpoints: endpoints}, nil
}

// newLinks returns nil if the authorization server is off.
func newLinks(parts *assemble.Parts, cores *assemble.Cores) *link.Pool {
	if !parts.Config.AuthorizationServer.Enabled {
		return nil
	}
	return link.NewPool(link.Config{
		Issuer:    cores.Issuer,
		Resources: parts.Store,
		Accounts:  parts.Store,
		Logger:    parts.Logger,
		Now:       parts.Now,
	})
}

func (t *transports) closeTransports() {
	_ = t.CoAP.Close() // first, so that observers learn that the node is stopping, and not that an upstream has failed
	_ = t.gateway.Close()
}

// reserveSequenceNumbers takes the first number, which reserves many, so that no request has to wait for the disk.
func reserveSequenceNumbers(parts *assemble.Parts) {
	if _, err := parts.Store.NextNumber(parts.Now()); err != nil && parts.Store.ClusterProblem() == nil {
		parts.Logger.Warn("the store cannot be written", "error", err)
	}
}

// publicURLs lists the base URLs by which clients know the node.
func publicURLs(settings *config.Config, at config.Addresses) []string {
	return append([]string{at.Issuer}, settings.HTTP.PublicURLs...)
}

func newGuard(
	parts *assemble.Parts, cores *assemble.Cores, at config.Addresses,
	policyAt func(host, path string) (core.Policy, bool),
) (*edgehttp.Guard, error) {
	settings := parts.Config
	return edgehttp.NewGuard(edgehttp.GuardConfig{
		Verifier:           cores.Verifier,
		PublicURLs:         publicURLs(settings, at),
		Issuers:            cores.Trusted.Names,
		Routes:             policyAt,
		TrustedProxies:     config.Prefixes(settings.HTTP.TrustedProxies),
		Terminators:        config.Prefixes(settings.MTLS.Terminators),
		NoCertificates:     !settings.MTLS.RequestCertificates && len(settings.MTLS.Terminators) == 0,
		MaxProofBytes:      settings.Limits.TokenBytes,
		MaxSignedBodyBytes: settings.Limits.SignedBodyBytes,
		StreamCheck:        settings.Limits.StreamCheck.Duration,
		Observe:            parts.Observe,
		Logger:             parts.Logger,
	})
}

func newEndpoints(
	parts *assemble.Parts, cores *assemble.Cores, guard *edgehttp.Guard, issuerURL string,
) (*edgehttp.EndpointsConfig, error) {
	pageKey, err := parts.Keys.Ensure(keystore.Pages, core.A256GCM)
	if err != nil {
		return nil, err
	}
	requestKey, err := parts.Keys.Ensure(keystore.Requests, core.ECDHESA256KW)
	if err != nil {
		return nil, err
	}
	// A node that is cut off from its cluster must not publish a key that has been revoked meanwhile.
	publishedKeys := func() ([]*core.Key, error) { return parts.Keys.TokenKeys(), parts.Store.CheckFresh() }
	as := cores.Issuer
	endpoints := &edgehttp.EndpointsConfig{
		IssuerURL:    issuerURL,
		Issuer:       timedIssuer{as, parts.Telemetry.Metrics},
		Manager:      as,
		Authorizer:   as,
		Registrar:    as,
		GrantTypes:   as.GrantTypes(),
		SharedKeys:   as.SharedKeys,
		Keys:         publishedKeys,
		Guard:        guard,
		PageKey:      pageKey,
		RequestKey:   requestKey,
		Login:        parts.Login,
		MaxBodyBytes: parts.Config.Limits.HTTPBodyBytes,
		MaxSAMLBytes: parts.Config.Limits.SAMLBytes,
		Now:          parts.Now,
	}
	if len(parts.Config.Fetch.Origins) > 0 {
		endpoints.Fetch = cores.KeySets.Get
	}
	return endpoints, nil
}

func newCoAPServer(parts *assemble.Parts, cores *assemble.Cores) (*edgecoap.Server, error) {
	key, err := parts.Keys.DTLSKey()
	if err != nil {
		return nil, err
	}
	limits := parts.Config.Limits
	settings := edgecoap.Config{
		Verifier:      cores.Verifier,
		Key:           key,
		TokenURL:      cmp.Or(parts.Config.Resource.TokenURL, cores.Trusted.Hint.TokenURL),
		Audience:      cores.Trusted.Hint.Audience,
		MaxBodyBytes:  limits.CoAPBodyBytes,
		MaxSessions:   limits.DTLSSessions,
		MaxHandshakes: limits.DTLSHandshakes,
		MaxPlainPeers: limits.CoAPPlainPeers,
		MaxContexts:   limits.OSCOREContexts,
		SessionIdle:   limits.DTLSIdle.Duration,
		Observe:       parts.Observe,
		Logger:        parts.Logger,
		Now:           parts.Now,
	}
	if parts.Config.AuthorizationServer.Enabled {
		settings.Issuer = timedIssuer{cores.Issuer, parts.Telemetry.Metrics}
		settings.Manager = cores.Issuer
		settings.Clients = parts.Store
		settings.Sequence = parts.Store
		settings.SharedClients = parts.Config.InCluster()
		settings.TokenURL = parts.Config.Resource.TokenURL
		settings.Audience = config.Audience
	}
	return edgecoap.NewServer(settings)
}
