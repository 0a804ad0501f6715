package issuer

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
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
	if err != nil || !matches(client, credential) {
		return nil, core.Refuse(core.InvalidClient, "unknown client or wrong credentials")
	}
	return client, nil
}

func matches(client *core.Client, credential core.Credential) bool {
	switch credential := credential.(type) {
	case core.SecretCredential:
		hash := core.HashSecret(credential.Secret)
		return credential.Secret != "" && subtle.ConstantTimeCompare(hash[:], client.SecretHash[:]) == 1
	case core.PSKCredential:
		return len(credential.PSK) > 0 && subtle.ConstantTimeCompare(credential.PSK, client.PSK) == 1
	}
	return false
}
