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

func (i *Issuer) authenticate(ctx context.Context, credential core.Credential) (*core.Client, error) {
	client, _, err := i.authenticateWithProof(ctx, credential, nil, core.Target{})
	return client, err
}

// authenticateWithProof also returns the key of a DPoP proof. It spends a
// client's assertion only after that, so that a nonce challenge does not burn it.
func (i *Issuer) authenticateWithProof(ctx context.Context, credential core.Credential, proof core.Proof, target core.Target) (client *core.Client, proven *core.Key, err error) {
	var assertion *core.Assertion
	switch given := credential.(type) {
	case nil:
		err = core.Refuse(core.InvalidClient, "the request carries no client credentials")
	case core.AssertionCredential:
		client, assertion, err = i.checkClientAssertion(ctx, given)
	default:
		if client, err = i.claimedClient(ctx, given.ClaimedID()); err == nil && !i.matches(ctx, client, given) {
			err = errUnknownClient()
		}
	}
	if err == nil && proof != nil {
		proven, err = i.config.Proofs.ProvenKey(ctx, client.ID, proof, target)
	}
	if err == nil && assertion != nil {
		err = i.spend(ctx, assertion, core.InvalidClient)
	}
	if err != nil {
		return nil, nil, err
	}
	return client, proven, nil
}

// errUnknownClient is one answer for both, so that a stranger cannot list the clients.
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

// matches holds a client to the method that it has registered.
func (i *Issuer) matches(ctx context.Context, client *core.Client, credential core.Credential) bool {
	switch credential := credential.(type) {
	case core.SecretCredential:
		return client.Auth == core.Public && credential.Secret == "" || client.Auth.SendsSecret() &&
			slices.ContainsFunc(client.SecretHashes(i.config.Now()), func(hash core.SecretHash) bool { return hash.Matches(credential.Secret) })
	case core.PSKCredential:
		return client.Auth.SendsSecret() && len(credential.PSK) > 0 && subtle.ConstantTimeCompare(credential.PSK, client.PSK) == 1
	case core.CertificateCredential:
		return client.Auth == core.Public || len(credential.Chain) > 0 && i.certificateMatches(ctx, client, credential.Chain)
	}
	return false
}

func (i *Issuer) certificateMatches(ctx context.Context, client *core.Client, chain []*x509.Certificate) bool {
	switch client.Auth {
	case core.TLSClientAuth: // RFC 8705 §2.1
		return clientcert.HasSubject(chain[0], client.TLSSubject) && clientcert.Verify(chain, i.config.ClientCAs, i.config.Now()) == nil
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

func (i *Issuer) findPublished(ctx context.Context, client *core.Client, wanted func(core.PublishedKey) bool) (core.PublishedKey, int, error) {
	if client.KeySetURL == "" || i.config.KeySets == nil {
		return core.PublishedKey{}, 0, core.ErrNotFound
	}
	return i.config.KeySets.FindKey(ctx, client.KeySetURL, wanted)
}
