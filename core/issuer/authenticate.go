package issuer

import (
	"bytes"
	"context"
	"crypto/subtle"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
)

// A caller is an authenticated client.
type caller struct {
	client *core.Client
	// proven is the key of its DPoP proof, if it has one.
	proven *core.Key
	// assertions are consumed when the request succeeds.
	assertions singleUses
}

// hasProven reports whether the caller sent a DPoP proof by the key with this JWK thumbprint.
func (c *caller) hasProven(thumbprint string) bool {
	return c.proven != nil && c.proven.JWKThumbprint().String() == thumbprint
}

// authenticate is for a request whose only check is who sends it. It consumes a client's assertion at once.
func (i *Issuer) authenticate(ctx context.Context, credential core.Credential) (*core.Client, error) {
	from, err := i.identify(ctx, credential)
	if err != nil {
		return nil, err
	}
	return from.client, i.consume(ctx, &from.assertions)
}

// identify checks a credential, and leaves it to its caller to consume an assertion.
func (i *Issuer) identify(ctx context.Context, credential core.Credential) (*caller, error) {
	if credential == nil {
		return nil, core.Refuse(core.InvalidClient, "the request carries no client credentials")
	}
	if assertion, isAssertion := credential.(core.AssertionCredential); isAssertion {
		return i.checkClientAssertion(ctx, assertion)
	}
	client, err := i.claimedClient(ctx, credential.ClaimedID())
	if err != nil {
		return nil, err
	}
	if !i.matches(ctx, client, credential) {
		return nil, errUnknownClient()
	}
	return &caller{client: client}, nil
}

// identifyWithProof is identify for a request that may have a DPoP proof.
func (i *Issuer) identifyWithProof(
	ctx context.Context, credential core.Credential, proof core.Proof, target core.Target,
) (*caller, error) {
	from, err := i.identify(ctx, credential)
	if err != nil || proof == nil {
		return from, err
	}
	from.proven, err = i.config.Proofs.ProvenKey(ctx, from.client.ID, proof, target)
	return from, err
}

// errUnknownClient is the same for an unknown client and for wrong credentials, so that an attacker
// cannot find out which clients exist.
func errUnknownClient() error {
	return core.Refuse(core.InvalidClient, "unknown client or wrong credentials")
}

func (i *Issuer) claimedClient(ctx context.Context, id string) (*core.Client, error) {
	client, err := i.config.Clients.Client(ctx, id)
	if errors.Is(err, core.ErrNotFound) {
		return nil, errUnknownClient()
	}
	if err != nil {
		return nil, fmt.Errorf("looking up a client: %w", err)
	}
	return client, nil
}

// matches reports whether credential authenticates the client by the method that it has registered.
func (i *Issuer) matches(ctx context.Context, client *core.Client, credential core.Credential) bool {
	isPublic := client.Auth == core.Public
	switch credential := credential.(type) {
	case core.SecretCredential:
		if isPublic {
			return credential.Secret == ""
		}
		matchesSecret := func(hash core.SecretHash) bool { return hash.Matches(credential.Secret) }
		return client.Auth.SendsSecret() && slices.ContainsFunc(client.SecretHashes(i.config.Now()), matchesSecret)
	case core.PSKCredential:
		if !client.Auth.SendsSecret() || len(credential.PSK) == 0 {
			return false
		}
		return subtle.ConstantTimeCompare(credential.PSK, client.PSK) == 1
	case core.CertificateCredential:
		if isPublic {
			return true
		}
		return len(credential.Chain) > 0 && i.certificateMatches(ctx, client, credential.Chain)
	}
	return false
}

func (i *Issuer) certificateMatches(ctx context.Context, client *core.Client, chain []*x509.Certificate) bool {
	switch client.Auth {
	case core.TLSClientAuth: // RFC 8705 §2.1
		if !clientcert.HasSubject(chain[0], client.TLSSubject) {
			return false
		}
		return clientcert.Verify(chain, i.config.ClientCAs, i.config.Now()) == nil
	case core.SelfSignedTLSClientAuth: // §2.2
		if bytes.Equal(client.Certificate, chain[0].Raw) {
			return true
		}
		_, _, err := i.findPublished(ctx, client, withCertificate(chain[0]))
		return err == nil
	}
	return false
}

func withCertificate(certificate *x509.Certificate) func(core.PublishedKey) bool {
	return func(published core.PublishedKey) bool { return bytes.Equal(published.Certificate, certificate.Raw) }
}

// findPublished returns the first wanted key of the client's JWK Set, and how many keys the set has.
func (i *Issuer) findPublished(
	ctx context.Context, client *core.Client, wanted func(core.PublishedKey) bool,
) (core.PublishedKey, int, error) {
	if client.KeySetURL == "" || i.config.KeySets == nil {
		return core.PublishedKey{}, 0, core.ErrNotFound
	}
	return i.config.KeySets.FindKey(ctx, client.KeySetURL, wanted)
}
