package issuer

import (
	"bytes"
	"context"
	"crypto/subtle"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
)

func (i *Issuer) authenticate(ctx context.Context, credential core.Credential) (*core.Client, error) {
	if credential == nil {
		return nil, core.Refuse(core.InvalidClient, "the request carries no client credentials")
	}
	client, err := i.config.Clients.Client(ctx, credential.ClaimedID())
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return nil, fmt.Errorf("looking up a client: %w", err)
	}
	// One answer for both, so that a stranger cannot list the clients.
	if err != nil || !i.matches(ctx, client, credential) {
		return nil, core.Refuse(core.InvalidClient, "unknown client or wrong credentials")
	}
	return client, nil
}

// matches holds a client to the one method that it has registered.
func (i *Issuer) matches(ctx context.Context, client *core.Client, credential core.Credential) bool {
	switch credential := credential.(type) {
	case core.SecretCredential:
		hash := core.HashSecret(credential.Secret)
		return client.Auth == "" && credential.Secret != "" && subtle.ConstantTimeCompare(hash[:], client.SecretHash[:]) == 1
	case core.PSKCredential:
		return client.Auth == "" && len(credential.PSK) > 0 && subtle.ConstantTimeCompare(credential.PSK, client.PSK) == 1
	case core.CertificateCredential:
		return len(credential.Chain) > 0 && i.certificateMatches(ctx, client, credential.Chain)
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
