package edgeauth

import (
	"crypto/x509"
	"errors"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/gateway"
	"github.com/edgeauth/edgeauth/internal/wire/tokenhash"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/tokens/reference"
	"github.com/edgeauth/edgeauth/tokens/saml"
	edgecoap "github.com/edgeauth/edgeauth/transport/coap"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
	"github.com/edgeauth/edgeauth/trust"
)

// A cores is a node's one issuer and one verifier, and what the latter trusts.
type cores struct {
	issuer   *issuer.Issuer
	verifier *verifier.Verifier
	trusted  *trusted
	keySets  *trust.KeySets
}

// wire puts both transports before the cores.
func (n *Node) wire() (err error) {
	f, limits := n.directory, n.directory.config.Limits
	if n.cores, err = f.newCores(); err != nil {
		return err
	}
	n.guard, err = edgehttp.NewGuard(edgehttp.GuardConfig{
		Verifier: n.cores.verifier, PublicURLs: f.publicURLs(), Issuers: n.cores.trusted.names,
		TrustedProxies: prefixes(f.config.HTTP.TrustedProxies), Terminators: prefixes(f.config.MTLS.Terminators),
		NoCertificates: !f.config.MTLS.RequestCertificates && len(f.config.MTLS.Terminators) == 0,
		MaxProofBytes:  limits.TokenBytes, MaxSignedBodyBytes: limits.SignedBodyBytes, StreamCheck: limits.StreamCheck.Duration, Observe: f.observe, Logger: f.logger,
	})
	if err != nil {
		return err
	}
	coap := edgecoap.Config{
		Verifier: n.cores.verifier, MaxBodyBytes: limits.CoAPBodyBytes, MaxSessions: limits.DTLSSessions, MaxHandshakes: limits.DTLSHandshakes,
		MaxPlainPeers: limits.CoAPPlainPeers, MaxContexts: limits.OSCOREContexts, SessionIdle: limits.DTLSIdle.Duration, Observe: f.observe, Logger: f.logger, Now: f.now,
	}
	if coap.Key, err = f.dtlsKey(); err != nil {
		return err
	}
	coap.TokenURL, coap.Audience = n.cores.trusted.hint.tokenURL, n.cores.trusted.hint.audience
	if as := n.cores.issuer; f.config.AuthorizationServer.Enabled {
		coap.Issuer, coap.Clients, coap.TokenURL, coap.Audience = as, f.store, f.addresses.coapTokenURL(), Audience
		coap.Manager, coap.Sequence, coap.SharedClients = as, f.store, f.config.inCluster()
		// The first number reserves many, so that no request has to.
		if _, err := f.store.NextNumber(f.now()); err != nil && f.store.ClusterProblem() == nil {
			f.logger.Warn("the store cannot be written", "error", err)
		}
		if n.endpoints, err = n.newEndpoints(); err != nil {
			return err
		}
	}
	if n.coap, err = edgecoap.NewServer(coap); err != nil {
		return err
	}
	n.gateway = gateway.New(gateway.Config{Guard: n.guard, CoAP: n.coap, Observe: f.observe, Logger: f.logger})
	parts, err := f.readLiveParts(f.config)
	if err != nil {
		return err
	}
	return n.use(f.config, parts)
}

func (n *Node) newEndpoints() (_ *edgehttp.EndpointsConfig, err error) {
	f, as, limits := n.directory, n.cores.issuer, n.directory.config.Limits
	endpoints := &edgehttp.EndpointsConfig{
		IssuerURL: f.addresses.Issuer, Issuer: as, Manager: as, Authorizer: as, Registrar: as, GrantTypes: as.GrantTypes(), Keys: f.publishedKeys,
		Guard: n.guard, MaxBodyBytes: limits.HTTPBodyBytes, MaxSAMLBytes: limits.SAMLBytes, Login: f.login, SharedKeys: as.SharedKeys, Now: f.now,
	}
	if len(f.config.Fetch.Origins) > 0 {
		endpoints.Fetch = n.cores.keySets.Get
	}
	if endpoints.PageKey, err = f.ownKey(keystore.Pages, core.A256GCM); err != nil {
		return nil, err
	}
	endpoints.RequestKey, err = f.ownKey(keystore.Requests, core.ECDHESA256KW)
	return endpoints, err
}

// publishedKeys keeps a node that is cut off from publishing a key that has been revoked meanwhile.
func (f *directory) publishedKeys() ([]*core.Key, error) {
	return f.own.TokenKeys(), f.store.CheckView()
}

func (f *directory) publicURLs() []string {
	return append([]string{f.addresses.Issuer}, f.config.HTTP.PublicURLs...)
}

func (f *directory) newCores() (c cores, err error) {
	clientCAs, casErr := f.readCAs("mtls.client_ca_files", f.config.MTLS.ClientCAFiles...)
	keySets, setsErr := f.newKeySets()
	c.keySets = keySets
	c.trusted, err = f.newTrusted()
	if err = errors.Join(casErr, setsErr, err); err != nil {
		return c, err
	}
	if c.verifier, err = f.newVerifier(c.trusted, clientCAs, keySets); err != nil {
		return c, err
	}
	c.issuer, err = f.newIssuer(c.trusted.store, c.verifier, clientCAs, keySets)
	c.trusted.store.issuer = c.issuer
	return c, err
}

func (f *directory) newKeySets() (*trust.KeySets, error) {
	settings, limits := f.config.Fetch, f.config.Limits
	roots, err := f.readCAs("fetch.ca_files", settings.CAFiles...)
	if err != nil {
		return nil, err
	}
	sets, err := trust.NewKeySets(trust.KeySetConfig{
		Origins: settings.Origins, Networks: prefixes(settings.Networks), Roots: roots,
		MaxBytes: limits.FetchBytes, Timeout: limits.FetchTimeout.Duration, Logger: f.logger, Now: f.now,
	})
	return sets, f.inConfig("fetch.origins", err)
}

func (f *directory) references() reference.Codec {
	return reference.Codec{Issuer: f.addresses.Issuer, Store: f.store}
}

func (f *directory) newVerifier(t *trusted, clientCAs *x509.CertPool, keySets core.KeySetSource) (*verifier.Verifier, error) {
	limits := f.config.Limits
	if !f.config.Verify.PrecomputedTables {
		limits.KeyTableBytes = -1
	}
	jwts, cwts := f.codecs()
	decoders := []core.Decoder{jwts, cwts}
	if f.config.AuthorizationServer.Enabled {
		decoders = append(decoders, f.references())
	}
	var history verifier.History
	if f.node != nil { // commands take no proofs
		history = t.store
	}
	config := verifier.Config{
		Audiences: []string{Audience}, AudiencesAt: t.audiences, Decoders: append(decoders, t.others),
		Keys: t, Revocations: t, History: history, ClientKeys: t, KeySets: keySets, ClientCAs: clientCAs,
		AllowBearer: f.config.Resource.AllowBearer, RequireEncryption: f.config.Resource.Encrypt,
		Clockless: f.config.Resource.Clockless, NoClientNonce: !f.config.Resource.ClientNonce,
		MaxTokenBytes: limits.TokenBytes, MaxProofAge: limits.ProofAge.Duration, MaxClockAhead: limits.ClockAhead.Duration,
		RequireNonce: f.config.DPoP.RequireNonce, NonceLifetime: f.config.DPoP.NonceLifetime.Duration,
		HeldTokens: limits.HeldTokens, CachedTokens: limits.CachedTokens,
		RememberedProofs: limits.RememberedProofs, KeyTableBytes: limits.KeyTableBytes,
		Now: f.now,
	}
	if f.config.inCluster() {
		if err := f.shareChecks(&config); err != nil {
			return nil, err
		}
	}
	return verifier.New(config)
}

func (f *directory) newIssuer(watched *watchedStore, proofs core.ProofChecker, clientCAs *x509.CertPool, keySets *trust.KeySets) (_ *issuer.Issuer, err error) {
	tokens := f.config.Tokens
	settings := f.config.Resource
	own := core.Resource{Audience: Audience, URI: f.addresses.Issuer, AllowBearer: settings.AllowBearer, Encrypt: settings.Encrypt, Clockless: settings.Clockless}
	if own.Key, err = f.dtlsKey(); err != nil {
		return nil, err
	}
	limits := f.config.Limits
	var users core.UserSource
	if f.login == nil {
		users = f.store
	}
	jwts, cwts := f.codecs()
	return issuer.New(issuer.Config{
		URL: f.addresses.Issuer, Clients: f.store, Resources: &withOwnResource{own, tokens.Cipher, &f.own, f.store}, Signers: &f.own, Revocations: watched, Epoch: watched.epoch,
		Sequence: f.store.Ordered(), Hashes: tokenhash.Of,
		Codecs: []core.Codec{jwts, cwts, f.references()}, Proofs: proofs, ClientCAs: clientCAs, KeySets: keySets,
		Algorithm: tokens.Algorithm, Lifetime: tokens.Lifetime.Duration, MaxTokenBytes: limits.TokenBytes, Now: f.now,
		Grants: watched, Users: users, Trust: f.store, Registrations: f.store, SignRegistered: jwt.SignRegistered, CheckURL: keySets.Check,
		Assertions:      []core.AssertionReader{jwt.Assertions{}, saml.Assertions{MaxBytes: limits.SAMLBytes}},
		RefreshLifetime: tokens.RefreshLifetime.Duration, RefreshGrace: tokens.RefreshGrace.Duration, MaxClockAhead: limits.ClockAhead.Duration,
		MaxRegistered: limits.RegisteredClients, PasswordHashes: limits.PasswordHashes, Observe: f.observe,
		AlwaysRequirePKCE: f.config.AuthorizationServer.AlwaysRequirePKCE,
		StrictAudience:    f.config.AuthorizationServer.StrictAudience,
		ExpiredEarlier:    f.watch.OtherLapsed,
	})
}

// isIssuerURL forgives the final slash that URL libraries add.
func isIssuerURL(uri, issuer string) bool {
	return strings.TrimSuffix(uri, "/") == strings.TrimSuffix(issuer, "/")
}
