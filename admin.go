package edgeauth

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// An Admin changes a state directory. Each change is on disk when its call
// returns, and a running node heeds it at once. It is safe for concurrent use.
type Admin struct {
	// Either directory is open in this process, or remote reaches the node that has it.
	directory *directory
	borrowed  bool
	remote    *http.Client
}

// OpenAdmin reaches the node that runs on dir, or else opens the directory itself,
// as Open would. In that case no node can start there until Close.
func OpenAdmin(dir string, options ...Option) (*Admin, error) {
	directory, running, err := reachDirectory(dir, newOptions(options))
	if running {
		return &Admin{remote: socketClient(dir)}, nil
	}
	if err != nil {
		return nil, err
	}
	return &Admin{directory: directory}, nil
}

// Close releases the directory.
func (a *Admin) Close() error {
	if a.directory == nil || a.borrowed {
		return nil
	}
	return a.directory.close()
}

// A Client is a client's registration. ID and Allow are required.
type Client struct {
	ID    string           `json:"client_id"`
	Allow []core.Allowance `json:"allow"`
	// Grants defaults to client_credentials. A URN may be cut to its last word.
	Grants  []core.GrantType `json:"grant_types"`
	Format  core.Format      `json:"format,omitempty"`
	Profile core.Profile     `json:"profile,omitempty"`

	// Key is the client's public signing key as a JWK, and KeySetURL where it publishes such keys.
	Key       json.RawMessage `json:"key,omitempty"`
	KeySetURL string          `json:"jwks_uri,omitempty"`
	// EncryptionKey is the public JWK to which the keys made for the client are encrypted.
	EncryptionKey json.RawMessage `json:"encryption_key,omitempty"`
	// Confirmation, if set, is the only way in which its tokens are bound.
	Confirmation core.ConfirmationMethod `json:"confirmation,omitempty"`
	RequireDPoP  bool                    `json:"dpop_bound_access_tokens,omitempty"`

	// Auth, if set, is the only way in which it authenticates. It follows from TLSSubject, Certificate or AssertedBy.
	Auth core.AuthMethod `json:"token_endpoint_auth_method,omitempty"`
	// TLSSubject is "dn:", "dns:", "uri:", "ip:" or "email:", and the name in its certificate.
	TLSSubject string `json:"tls_subject,omitempty"`
	// Certificate is the DER of its self-signed certificate.
	Certificate []byte `json:"certificate,omitempty"`
	// AssertedBy is the trusted issuer whose assertions authenticate it.
	AssertedBy string `json:"asserted_by,omitempty"`

	// Name is what people are shown.
	Name           string   `json:"client_name,omitempty"`
	RedirectURIs   []string `json:"redirect_uris,omitempty"`
	AllowPlainPKCE bool     `json:"allow_plain_pkce,omitempty"`
	RequirePushed  bool     `json:"require_pushed_authorization_requests,omitempty"`
	RequireSigned  bool     `json:"require_signed_request_object,omitempty"`
	// MayAct is the only party that may act for the subjects of its tokens.
	MayAct string `json:"may_act,omitempty"`
	// SelfRegistered is set in a list, and ignored by AddClient.
	SelfRegistered bool `json:"self_registered,omitempty"`
}

// Credentials are handed out once: the node keeps only a hash of the secret.
type Credentials struct {
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret,omitempty"`
	PSKIdentity  string `json:"psk_identity,omitempty"`
	PSKHex       string `json:"psk_hex,omitempty"`
}

// A Resource is another resource server's registration. Only Audience is required.
type Resource struct {
	Audience string       `json:"audience"`
	URI      string       `json:"uri,omitempty"`
	Format   core.Format  `json:"format,omitempty"`
	Profile  core.Profile `json:"profile,omitempty"`
	// Algorithm and Cipher default to those of the configuration.
	Algorithm core.Algorithm `json:"algorithm,omitempty"`
	Cipher    core.Algorithm `json:"cipher,omitempty"`
	// Key is the server's own public JWK, which clients get as rs_cnf.
	Key json.RawMessage `json:"key,omitempty"`
	// Encrypt has its tokens signed and then encrypted.
	Encrypt bool `json:"encrypt,omitempty"`
	// Clockless gives its tokens a lifetime, exi, in place of an expiry.
	Clockless bool `json:"clockless,omitempty"`
	// Pairwise gives it subjects that no other server gets.
	Pairwise bool `json:"pairwise,omitempty"`
	// AllowBearer gives a client that offers no key a token that is bound to none.
	AllowBearer bool `json:"allow_bearer,omitempty"`
	// FetchesKeys lets it fetch its shared keys with its secret, so that they can be rotated on a schedule.
	FetchesKeys bool `json:"fetch_keys,omitempty"`
	// Exchange is the most that it may get in exchange for a token that was issued for it (RFC 8693).
	Exchange []core.Allowance `json:"exchange,omitempty"`
}

// ResourceCredentials are what a resource server needs, beside the issuer's public keys.
type ResourceCredentials struct {
	Audience string `json:"audience"`
	Credentials
	SharedKeys
	// FetchesKeys has the server fetch its next keys from the issuer.
	FetchesKeys bool `json:"fetch_keys,omitempty"`
}

// SharedKeys are JWKs that only the issuer and one resource server know.
type SharedKeys struct {
	// Key decrypts the symmetric keys in its tokens.
	Key json.RawMessage `json:"key"`
	// MACKey verifies its tokens if they use HS256.
	MACKey json.RawMessage `json:"mac_key"`
	// OldKeys are those that it still needs after a rotation.
	OldKeys []json.RawMessage `json:"old_keys,omitempty"`
}

// A RevokedToken says which token has been revoked.
type RevokedToken struct {
	ID       string    `json:"jti"`
	ClientID string    `json:"client_id"`
	Audience []string  `json:"aud"`
	Expires  time.Time `json:"expires"`
}

// AddClient registers a client. If its ID is taken, the error is [ErrExists].
func (a *Admin) AddClient(ctx context.Context, client Client) (Credentials, error) {
	return addClient.call(ctx, a, client)
}

// Clients lists the clients by ID.
func (a *Admin) Clients(ctx context.Context) ([]Client, error) {
	return listClients.call(ctx, a, none{})
}

// RemoveClient deletes a client and revokes its tokens. If there is none, the error is core.ErrNotFound.
func (a *Admin) RemoveClient(ctx context.Context, id string) error {
	_, err := removeClient.call(ctx, a, id)
	return err
}

// AddResource registers another resource server as an audience.
func (a *Admin) AddResource(ctx context.Context, resource Resource) (ResourceCredentials, error) {
	return addResource.call(ctx, a, resource)
}

// Resources lists the other resource servers by audience.
func (a *Admin) Resources(ctx context.Context) ([]Resource, error) {
	return listResources.call(ctx, a, none{})
}

// RemoveResource deletes a resource server and the keys shared with it.
func (a *Admin) RemoveResource(ctx context.Context, audience string) error {
	_, err := removeResource.call(ctx, a, audience)
	return err
}

// RevokeToken revokes any access token, refresh token or initial access token that this node has issued.
func (a *Admin) RevokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
	return revokeToken.call(ctx, a, token)
}

// Addresses returns those of the running node, or else those of the configuration.
func (a *Admin) Addresses(ctx context.Context) (Addresses, error) {
	return readAddresses.call(ctx, a, none{})
}
