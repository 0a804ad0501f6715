package assemble

import (
	"context"
	"crypto/x509"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/trustset"
	"github.com/edgeauth/edgeauth/internal/wire/tokenhash"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	"github.com/edgeauth/edgeauth/tokens/reference"
	"github.com/edgeauth/edgeauth/tokens/saml"
	"github.com/edgeauth/edgeauth/trust"
)

// Cores are a node's one issuer and one verifier, and what the latter trusts.
type Cores struct {
	Issuer   *issuer.Issuer
	Verifier *verifier.Verifier
	Trusted  *trustset.Set
	KeySets  *trust.KeySets
	// HasRoute reports whether a URL is that of one of the node's routes. A node sets it before it serves.
	HasRoute func(uri string) bool
}

// NewCores builds the cores of a node whose issuer URL is url.
func (p *Parts) NewCores(url string) (*Cores, error) {
	// The issuer has the verifier check proofs, and the verifier asks the issuer about its tokens.
	// So the verifier is built first, with a way to the issuer that is used only once both exist.
	cores := new(Cores)
	own := ownTokens{cores: cores, parts: p}
	var ownIssuer *trustset.Own
	if p.Config.AuthorizationServer.Enabled {
		ownIssuer = &trustset.Own{URL: url, Keys: p.Keys, Revocations: own, Clients: p.Store}
	}
	clientCAs, casErr := readClientCAs(p.Dir, p.Config)
	keySets, setsErr := NewKeySets(p.Dir, p.Config)
	trusted, trustErr := trustset.New(p.State, ownIssuer)
	if err := errors.Join(casErr, setsErr, trustErr); err != nil {
		return nil, err
	}
	verifierConfig, err := p.verifierConfig(url, trusted)
	if err != nil {
		return nil, err
	}
	verifierConfig.KeySets = keySets
	verifierConfig.ClientCAs = clientCAs
	if p.purpose == ToServe { // commands take no proofs
		verifierConfig.History = own
	}
	rs, err := verifier.New(verifierConfig)
	if err != nil {
		return nil, err
	}
	resources, err := p.newResources(url, cores)
	if err != nil {
		return nil, err
	}
	as, err := p.newIssuer(url, resources, rs, clientCAs, keySets)
	if err != nil {
		return nil, err
	}
	*cores = Cores{Issuer: as, Verifier: rs, Trusted: trusted, KeySets: keySets}
	return cores, nil
}

// References returns the codec of the reference tokens that the issuer at url keeps in the store.
func (p *Parts) References(url string) reference.Codec {
	return reference.Codec{Issuer: url, Store: p.Store}
}

func (p *Parts) verifierConfig(url string, trusted *trustset.Set) (verifier.Config, error) {
	settings := p.Config
	limits := settings.Limits
	decoders := []core.Decoder{p.codec(jwt.Codec{}, url), p.codec(cwt.Codec{}, url)}
	if settings.AuthorizationServer.Enabled {
		decoders = append(decoders, p.References(url))
	}
	c := verifier.Config{
		Audiences:         []string{config.Audience},
		AudiencesAt:       trusted.Audiences,
		Decoders:          append(decoders, trusted.Others),
		Keys:              trusted,
		Revocations:       trusted,
		ClientKeys:        trusted,
		AllowBearer:       settings.Resource.AllowBearer,
		RequireEncryption: settings.Resource.Encrypt,
		Clockless:         settings.Resource.Clockless,
		NoClientNonce:     !settings.Resource.ClientNonce,
		MaxTokenBytes:     limits.TokenBytes,
		MaxProofAge:       limits.ProofAge.Duration,
		MaxClockAhead:     limits.ClockAhead.Duration,
		RequireNonce:      settings.DPoP.RequireNonce,
		NonceLifetime:     settings.DPoP.NonceLifetime.Duration,
		HeldTokens:        limits.HeldTokens,
		CachedTokens:      limits.CachedTokens,
		RememberedProofs:  limits.RememberedProofs,
		KeyTableBytes:     limits.KeyTableBytes,
		Now:               p.Now,
	}
	if settings.AuthorizationServer.Enabled {
		c.OwnIssuer = url
	}
	if !settings.Verify.PrecomputedTables {
		c.KeyTableBytes = -1
	}
	if settings.SharesProofs() {
		c.SharedProofs = p.Store
	}
	var err error
	if settings.InCluster() {
		c.NonceKey, err = p.sharedNonceKey()
	}
	return c, err
}

func (p *Parts) newIssuer(
	url string, resources core.ResourceSource, proofs core.ProofChecker,
	clientCAs *x509.CertPool, keySets *trust.KeySets,
) (*issuer.Issuer, error) {
	var users core.UserSource
	if p.Login == nil {
		users = p.Store
	}
	settings := p.Config
	limits := settings.Limits
	revocations := &core.OwnRevocations{RevocationStore: p.Store, Clock: p.Clock, InCluster: settings.InCluster()}
	return issuer.New(issuer.Config{
		URL:               url,
		Clients:           p.Store,
		Resources:         resources,
		OwnAudience:       config.Audience,
		Users:             users,
		Trust:             p.Store,
		Grants:            p.Store,
		Registrations:     p.Store,
		Revocations:       revocations,
		Sequence:          p.Store.OrderedSequence(),
		Signers:           p.Keys,
		Proofs:            proofs,
		ClientCAs:         clientCAs,
		KeySets:           keySets,
		CheckURL:          keySets.Check,
		Codecs:            []core.Codec{p.codec(jwt.Codec{}, url), p.codec(cwt.Codec{}, url), p.References(url)},
		Assertions:        []core.AssertionReader{jwt.Assertions{}, saml.Assertions{MaxBytes: limits.SAMLBytes}},
		SignRegistered:    jwt.SignRegistered,
		Hashes:            tokenhash.Of,
		UntaggedHashes:    tokenhash.Untagged,
		Algorithm:         settings.Tokens.Algorithm,
		Lifetime:          settings.Tokens.Lifetime.Duration,
		RefreshLifetime:   settings.Tokens.RefreshLifetime.Duration,
		RefreshGrace:      settings.Tokens.RefreshGrace.Duration,
		AlwaysRequirePKCE: settings.AuthorizationServer.AlwaysRequirePKCE,
		StrictAudience:    settings.AuthorizationServer.StrictAudience,
		MaxTokenBytes:     limits.TokenBytes,
		MaxClockAhead:     limits.ClockAhead.Duration,
		MaxRegistered:     limits.RegisteredClients,
		PasswordHashes:    limits.PasswordHashes,
		Epoch:             p.clockEpoch,
		ExpiredEarlier:    p.Clock.OutsideTokenExpired,
		Observe:           p.Observe,
		Now:               p.Now,
	})
}

func (p *Parts) clockEpoch() (byte, error) {
	epoch, isSet := p.Clock.Epoch()
	if !isSet {
		return 0, core.Refuse(core.TemporarilyUnavailable, "the server's clock has not been set")
	}
	return epoch, nil
}

// ownTokens answers the verifier's questions about the node's own tokens and its earlier runs.
type ownTokens struct {
	cores *Cores
	parts *Parts
}

// Revoked implements core.RevocationSource.
func (o ownTokens) Revoked(ctx context.Context, token *core.Token) (bool, error) {
	return o.cores.Issuer.Revoked(ctx, token)
}

// IsNew implements verifier.History.
func (o ownTokens) IsNew(token *core.Token) bool {
	epoch, _ := o.parts.Clock.Epoch()
	return token.Claims.Epoch() == epoch && o.cores.Issuer.Remembers(token)
}

// ProofLead implements verifier.History.
func (o ownTokens) ProofLead() (time.Duration, error) { return o.parts.Store.ProofLead() }

// SetProofLead implements verifier.History.
func (o ownTokens) SetProofLead(lead time.Duration) error { return o.parts.Store.SetProofLead(lead) }
