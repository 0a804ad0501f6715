package edgeauth

import (
	"context"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A SecretRotation gives a client, or a resource server's account, a new secret.
type SecretRotation struct {
	ClientID string `json:"client_id"`
	// Overlap is how long the old secret goes on working. One from an earlier rotation stops at once.
	Overlap time.Duration `json:"overlap"`
	// PSK also replaces the PSK, at once: a DTLS identity can have only one.
	PSK bool `json:"psk"`
}

// RotateSecret returns all of the client's credentials. Its tokens stay valid.
func (a *Admin) RotateSecret(ctx context.Context, rotation SecretRotation) (Credentials, error) {
	return rotateSecret.call(ctx, a, rotation)
}

func (f *directory) rotateSecret(ctx context.Context, wanted SecretRotation) (credentials Credentials, _ error) {
	err := f.store.ChangeClient(ctx, wanted.ClientID, func(client *core.Client) error {
		if !client.Auth.HasSecret() {
			return fmt.Errorf("client %q authenticates with %s, and has no secret", client.ID, client.Auth)
		}
		hash, psk := client.SecretHash, client.PSK
		password := client.DrawSecrets()
		if wanted.Overlap > 0 {
			client.OldSecretHash, client.OldSecretEnds = hash, f.now().Add(wanted.Overlap)
		}
		if !wanted.PSK {
			client.PSK = psk
		}
		credentials = credentialsOf(client, password)
		return nil
	})
	if err != nil {
		return Credentials{}, err
	}
	return credentials, nil
}

func giveSecrets(client *core.Client) Credentials { return credentialsOf(client, client.DrawSecrets()) }

func credentialsOf(client *core.Client, password string) Credentials {
	credentials := Credentials{ClientID: client.ID, ClientSecret: password}
	if client.PSK != nil {
		credentials.PSKIdentity, credentials.PSKHex = client.ID, hex.EncodeToString(client.PSK)
	}
	return credentials
}
