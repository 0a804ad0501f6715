package admin

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/clienthandle"
	"github.com/edgeauth/edgeauth/internal/secret"
)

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
	// AllowBearer gives it a bearer token for this node if it offers no key. Only routes that name it accept that.
	AllowBearer bool `json:"allow_bearer,omitempty"`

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
	// SelfRegistered and Handle are set in a list, and ignored by AddClient.
	SelfRegistered bool   `json:"self_registered,omitempty"`
	Handle         string `json:"handle,omitempty"`
}

// Credentials are handed out once: the node keeps only a hash of the secret.
type Credentials struct {
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret,omitempty"`
	PSKIdentity  string `json:"psk_identity,omitempty"`
	PSKHex       string `json:"psk_hex,omitempty"`
	// Handle has at most 8 bytes, and can replace the ID as PSK identity and as OSCORE's ID Context.
	Handle string `json:"handle,omitempty"`
}

// A SecretRotation gives a client, or a resource server's account, a new secret.
type SecretRotation struct {
	ClientID string `json:"client_id"`
	// Overlap is how long the old secret goes on working. One from an earlier rotation stops at once.
	Overlap time.Duration `json:"overlap"`
	// PSK also replaces the PSK, at once: a DTLS identity can have only one.
	PSK bool `json:"psk"`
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
	return removeClient.do(ctx, a, id)
}

// RotateSecret returns all of the client's credentials. Its tokens stay valid.
func (a *Admin) RotateSecret(ctx context.Context, rotation SecretRotation) (Credentials, error) {
	return rotateSecret.call(ctx, a, rotation)
}

func (s *service) addClient(ctx context.Context, wanted Client) (Credentials, error) {
	client, err := s.newClient(ctx, wanted)
	if err != nil {
		return Credentials{}, err
	}
	credentials := drawCredentials(client)
	if err := s.Store.AddClients(ctx, client); err != nil {
		return Credentials{}, err
	}
	return credentials, nil
}

// newClient checks a registration, and returns a client that has no secrets yet. describeClient is its inverse.
func (s *service) newClient(ctx context.Context, wanted Client) (*core.Client, error) {
	if err := core.CheckClientID(wanted.ID); err != nil {
		return nil, fmt.Errorf("the client ID %w", err)
	}
	if len(wanted.Grants) == 0 {
		wanted.Grants = []core.GrantType{core.ClientCredentials}
	}
	grants, grantsErr := parseGrants(wanted.Grants)
	allowed, allowErr := s.checkAllowances(ctx, wanted.Allow)
	key, keyErr := parseSigningKey(wanted.Key)
	encryptionKey, encryptionErr := parseEncryptionKey(wanted.EncryptionKey)
	client := &core.Client{
		ID:             wanted.ID,
		Seed:           newSeed(),
		Allowed:        allowed,
		Grants:         grants,
		Format:         wanted.Format,
		Profile:        wanted.Profile,
		Key:            key,
		KeySetURL:      wanted.KeySetURL,
		EncryptionKey:  encryptionKey,
		Confirmation:   cmp.Or(confirmationAliases[wanted.Confirmation], wanted.Confirmation),
		RequireDPoP:    wanted.RequireDPoP,
		AllowBearer:    wanted.AllowBearer,
		Auth:           authOf(wanted),
		TLSSubject:     wanted.TLSSubject,
		Certificate:    wanted.Certificate,
		AssertedBy:     wanted.AssertedBy,
		RedirectURIs:   wanted.RedirectURIs,
		AllowPlainPKCE: wanted.AllowPlainPKCE,
		RequirePushed:  wanted.RequirePushed,
		RequireSigned:  wanted.RequireSigned,
		MayAct:         wanted.MayAct,
	}
	if wanted.Name != "" {
		client.Texts = []core.ClientText{{Name: "client_name", Value: wanted.Name}}
	}
	if err := errors.Join(grantsErr, allowErr, keyErr, encryptionErr, s.checkOptions(ctx, client)); err != nil {
		return nil, err
	}
	if err := issuer.CheckClient(client); err != nil {
		return nil, errors.New(core.AsError(err).Hint)
	}
	return client, s.checkConfirmation(client)
}

func describeClient(client *core.Client) (Client, error) {
	key, keyErr := marshalOptional(client.Key)
	encryptionKey, encryptionErr := marshalOptional(client.EncryptionKey)
	return Client{
		ID:             client.ID,
		Allow:          client.Allowed,
		Grants:         client.Grants,
		Format:         client.Format,
		Profile:        client.Profile,
		Key:            key,
		KeySetURL:      client.KeySetURL,
		EncryptionKey:  encryptionKey,
		Confirmation:   client.Confirmation,
		RequireDPoP:    client.RequireDPoP,
		AllowBearer:    client.AllowBearer,
		Auth:           client.Auth,
		TLSSubject:     client.TLSSubject,
		Certificate:    client.Certificate,
		AssertedBy:     client.AssertedBy,
		Name:           client.Text("client_name").Value,
		RedirectURIs:   client.RedirectURIs,
		AllowPlainPKCE: client.AllowPlainPKCE,
		RequirePushed:  client.RequirePushed,
		RequireSigned:  client.RequireSigned,
		MayAct:         client.MayAct,
		SelfRegistered: client.Registration != nil,
	}, errors.Join(keyErr, encryptionErr)
}

func (s *service) listClients(ctx context.Context, _ none) ([]Client, error) {
	stored, err := s.Store.Clients(ctx)
	if err != nil {
		return nil, err
	}
	handles, err := s.handlesOf(stored)
	if err != nil {
		return nil, err
	}
	clients := make([]Client, 0, len(stored))
	for _, client := range stored {
		if client.IsResource {
			continue
		}
		described, err := describeClient(client)
		if err != nil {
			return nil, err
		}
		described.Handle = handles[client.ID]
		clients = append(clients, described)
	}
	return clients, nil
}

// handlesOf returns the handles of all stored clients, by ID. An earlier release may have added two clients that would
// have the same one. Only for those is the store asked, which in a cluster takes a round trip.
func (s *service) handlesOf(all []*core.Client) (handles map[string]string, err error) {
	handles = make(map[string]string, len(all))
	claims := make(map[string]int, len(all))
	for _, client := range all {
		handle := clienthandle.Of(client.ID)
		handles[client.ID] = handle
		claims[handle]++
	}
	for id, handle := range handles {
		if claims[handle] == 1 {
			continue
		}
		if handles[id], err = s.Store.HandleOf(id); err != nil {
			return nil, err
		}
	}
	return handles, nil
}

func (s *service) removeClient(ctx context.Context, id string) (none, error) {
	return none{}, s.removeAccount(ctx, id, s.Store.RemoveClient)
}

// removeAccount has remove delete a client or a resource server, and puts the tokens that it had on
// the revocation list. Only a running node remembers those.
func (s *service) removeAccount(ctx context.Context, id string, remove func(context.Context, string) error) error {
	account, err := s.Store.Client(ctx, id)
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return err
	}
	if err := remove(ctx, id); err != nil {
		return err
	}
	if s.node == nil || account == nil {
		return nil
	}
	if err := s.node.Cores().Issuer.ListTokensOf(ctx, account); err != nil {
		return fmt.Errorf("%q is removed, but its tokens are not on the revocation list: %w", id, err)
	}
	return nil
}

func (s *service) rotateSecret(ctx context.Context, wanted SecretRotation) (Credentials, error) {
	handle, err := s.Store.HandleOf(wanted.ClientID)
	if err != nil {
		return Credentials{}, err
	}
	var credentials Credentials
	err = s.Store.ChangeClient(ctx, wanted.ClientID, func(client *core.Client) error {
		if !client.Auth.HasSecret() {
			return fmt.Errorf("client %q authenticates with %s, and has no secret", client.ID, client.Auth)
		}
		old := *client
		clientSecret := client.DrawSecrets()
		if wanted.Overlap > 0 {
			client.OldSecretHash = old.SecretHash
			client.OldSecretEnds = s.Now().Add(wanted.Overlap)
		}
		if !wanted.PSK {
			client.PSK = old.PSK
		}
		credentials = credentialsOf(client, clientSecret, handle)
		return nil
	})
	if err != nil {
		return Credentials{}, err
	}
	return credentials, nil
}

// newSeed returns what sets a client or a user apart from any other that has had its name.
func newSeed() []byte { return secret.Bytes(16) }

// drawCredentials gives a new client its secrets.
func drawCredentials(client *core.Client) Credentials {
	return credentialsOf(client, client.DrawSecrets(), clienthandle.Of(client.ID))
}

func credentialsOf(client *core.Client, clientSecret, handle string) Credentials {
	credentials := Credentials{ClientID: client.ID, ClientSecret: clientSecret}
	if client.PSK != nil {
		credentials.PSKIdentity = client.ID
		credentials.PSKHex = hex.EncodeToString(client.PSK)
		credentials.Handle = handle
	}
	return credentials
}
