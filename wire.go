package edgeauth

import (
	"context"
	"net"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

func codecs() []core.Codec { return []core.Codec{jwt.Codec{}, cwt.Codec{}} }

// wire builds the one issuer and the one verifier, and puts both transports before them.
func (n *Node) wire() error {
	f, limits := n.folder, n.folder.config.Limits
	rs, err := f.newVerifier()
	if err != nil {
		return err
	}
	as, err := f.newIssuer(rs)
	if err != nil {
		return err
	}
	n.guard, err = edgehttp.NewGuard(edgehttp.GuardConfig{
		Verifier:       rs,
		PublicURLs:     f.publicURLs(),
		TrustedProxies: prefixes(f.config.HTTP.TrustedProxies),
		MaxProofBytes:  limits.TokenBytes,
		Logger:         f.logger,
	})
	if err != nil {
		return err
	}
	n.endpoints = edgehttp.EndpointsConfig{
		IssuerURL: f.addresses.Issuer, Issuer: as, GrantTypes: as.GrantTypes(), Keys: f.tokenKeys,
		Guard: n.guard, MaxBodyBytes: limits.HTTPBodyBytes,
	}
	n.coap, err = edgecoap.NewServer(edgecoap.Config{
		Verifier: rs, Issuer: as, Clients: f.store, TokenURL: f.addresses.coapTokenURL(), Audience: Audience,
		MaxBodyBytes: limits.CoAPBodyBytes, MaxSessions: limits.DTLSSessions, MaxHandshakes: limits.DTLSHandshakes,
		MaxPlainPeers: limits.CoAPPlainPeers, SessionIdle: limits.DTLSIdle.Duration,
		Logger: f.logger, Now: f.now,
	})
	return err
}

func (f *folder) publicURLs() []string {
	return append([]string{f.addresses.Issuer}, f.config.HTTP.PublicURLs...)
}

// newVerifier trusts the keystore alone. Keys shared with other resource servers
// lie in the store, so none of those servers can make a token for this one.
func (f *folder) newVerifier() (*verifier.Verifier, error) {
	limits := f.config.Limits
	keys := new(core.Keyring)
	for _, key := range f.tokenKeys() {
		if f.config.Verify.PrecomputedTables {
			key = key.Precomputed()
		}
		keys.Trust(f.addresses.Issuer, key)
	}
	if !f.config.Verify.PrecomputedTables {
		limits.ClientKeyTables = -1
	}
	return verifier.New(verifier.Config{
		Audiences: []string{Audience}, Keys: keys, Codecs: codecs(),
		MaxTokenBytes: limits.TokenBytes, MaxProofAge: limits.ProofAge.Duration, MaxClockAhead: limits.ClockAhead.Duration,
		RequireNonce: f.config.DPoP.RequireNonce, NonceLifetime: f.config.DPoP.NonceLifetime.Duration,
		HeldTokens: limits.HeldTokens, CachedTokens: limits.CachedTokens,
		RememberedProofs: limits.RememberedProofs, ClientKeyTables: limits.ClientKeyTables,
		Now: f.now,
	})
}

func (f *folder) newIssuer(proofs core.ProofChecker) (*issuer.Issuer, error) {
	tokens := f.config.Tokens
	own := &core.Resource{Audience: Audience, URI: f.addresses.Issuer}
	var err error
	if own.EncryptionKey, err = f.tokenKey(tokens.Cipher); err != nil {
		return nil, err
	}
	if tokens.Algorithm.IsMAC() {
		if own.MACKey, err = f.tokenKey(tokens.Algorithm); err != nil {
			return nil, err
		}
	}
	return issuer.New(issuer.Config{
		URL: f.addresses.Issuer, Clients: f.store, Resources: withOwnResource{own, f.store}, Signers: f.keys,
		Codecs: codecs(), Proofs: proofs, Algorithm: tokens.Algorithm, Lifetime: tokens.Lifetime.Duration,
		MaxTokenBytes: f.config.Limits.TokenBytes, Now: f.now,
	})
}

// withOwnResource adds the node itself to the registered resource servers.
type withOwnResource struct {
	own        *core.Resource
	registered core.ResourceSource
}

func (r withOwnResource) Resource(ctx context.Context, audience string) (*core.Resource, error) {
	if audience == r.own.Audience {
		return r.own, nil
	}
	return r.registered.Resource(ctx, audience)
}

func (r withOwnResource) ResourceByURI(ctx context.Context, uri string) (*core.Resource, error) {
	if isIssuerURL(uri, r.own.URI) {
		return r.own, nil
	}
	return r.registered.ResourceByURI(ctx, uri)
}

// isIssuerURL forgives the final slash that URL libraries add.
func isIssuerURL(uri, issuer string) bool {
	return strings.TrimSuffix(uri, "/") == strings.TrimSuffix(issuer, "/")
}

// Addresses say where a node is found. A listener that is off is empty.
type Addresses struct {
	Issuer string `json:"issuer"`
	Listeners
}

func newAddresses(issuer string, listeners Listeners) Addresses {
	for _, address := range listeners.each {
		if *address == Off {
			*address = ""
		}
	}
	if issuer == "" {
		issuer = "https://localhost"
		if _, port, err := net.SplitHostPort(listeners.HTTPS); err == nil && port != "443" {
			issuer += ":" + port
		}
	}
	return Addresses{issuer, listeners}
}

func (a Addresses) coapTokenURL() string {
	issuer, err := url.Parse(a.Issuer)
	_, port, portErr := net.SplitHostPort(a.CoAPS)
	if err != nil || portErr != nil {
		return ""
	}
	return "coaps://" + net.JoinHostPort(issuer.Hostname(), port) + "/token"
}
