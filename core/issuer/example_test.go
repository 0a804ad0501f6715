package issuer_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// fixedStore is the smallest store: one client, one resource and one key, and it can revoke nothing.
// A real one keeps these in a database.
type fixedStore struct {
	client   *core.Client
	resource *core.Resource
	key      *core.Key
}

func (s fixedStore) Client(_ context.Context, id string) (*core.Client, error) {
	if id != s.client.ID {
		return nil, core.ErrNotFound
	}
	return s.client, nil
}

func (s fixedStore) Resource(_ context.Context, audience string) (*core.Resource, error) {
	if audience != s.resource.Audience {
		return nil, core.ErrNotFound
	}
	return s.resource, nil
}

func (fixedStore) ResourceByURI(context.Context, string) (*core.Resource, error) {
	return nil, core.ErrNotFound
}

func (s fixedStore) SigningKey(core.Algorithm) (*core.Key, error) { return s.key, nil }
func (s fixedStore) TokenKeys() []*core.Key                       { return []*core.Key{s.key} }

func (fixedStore) NextNumber(time.Time) (uint64, error)               { return 0, errors.ErrUnsupported }
func (fixedStore) Revoked(context.Context, *core.Token) (bool, error) { return false, nil }

func (fixedStore) Revoke(context.Context, time.Time, ...core.Revocation) error {
	return errors.ErrUnsupported
}

func (fixedStore) RevocationList(context.Context) (*core.RevocationList, error) {
	return new(core.RevocationList), nil
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// An issuer on a store of your own gives a client a token that is bound to the client's key.
func Example() {
	const url = "https://as.example"
	store := fixedStore{
		client: &core.Client{
			ID:         "sensor",
			SecretHash: core.HashSecret("256 random bits, in real use"),
			Grants:     []core.GrantType{core.ClientCredentials},
			Allowed:    []core.Allowance{{Audience: "lamp", Scope: core.Rights("read", "dim")}},
		},
		resource: &core.Resource{Audience: "lamp"},
		key:      must(core.GenerateKey("key-1", core.ES256)),
	}
	// A verifier checks the DPoP proofs of token requests.
	proofs := must(verifier.New(verifier.Config{
		Audiences: []string{url},
		Keys:      new(core.Keyring),
		Decoders:  []core.Decoder{jwt.Codec{}},
	}))
	server := must(issuer.New(issuer.Config{
		URL:         url,
		Clients:     store,
		Resources:   store,
		Signers:     store,
		Revocations: store,
		Sequence:    store,
		Codecs:      []core.Codec{jwt.Codec{}},
		Proofs:      proofs,
	}))

	// A transport builds this request from an HTTP or CoAP message.
	clientKey := must(core.GenerateKey("", core.ES256))
	response := must(server.Issue(context.Background(), &core.TokenRequest{
		Grant:        core.ClientCredentials,
		Credential:   core.SecretCredential{ClientID: "sensor", Secret: "256 random bits, in real use"},
		Scope:        core.Rights("read"),
		Confirmation: &core.Confirmation{Key: must(core.NewPublicKey("", core.ES256, clientKey.Public()))},
	}))
	fmt.Println(response.Format, response.Type, response.Scope, response.Lifetime)
	// Output: jwt pop read 1h0m0s
}

// Check a client before you store it.
func ExampleCheckClient() {
	app := &core.Client{ID: "app", Auth: core.Public, Grants: []core.GrantType{core.AuthorizationCode}}
	fmt.Println(issuer.CheckClient(app))

	app.RedirectURIs = []string{"https://app.example/callback"}
	fmt.Println(issuer.CheckClient(app))
	// Output:
	// invalid_redirect_uri: the grants authorization_code and jwt-registered need a redirect URI
	// <nil>
}
