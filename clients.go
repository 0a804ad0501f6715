package edgeauth

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/clientcert"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var (
	formats       = []core.Format{core.JWT, core.CWT, core.Reference}
	profiles      = []core.Profile{core.CoAPDTLS, core.CoAPOSCORE}
	grantTypes    = []core.GrantType{core.ClientCredentials}
	authMethods   = []core.AuthMethod{core.TLSClientAuth, core.SelfSignedTLSClientAuth}
	confirmations = []core.ConfirmationMethod{
		core.ByKey, core.ByWrappedKey, core.ByThumbprint, core.ByKeyID, core.ByKeySet, core.ByClientID, core.ByCertificate, core.ByName,
	}
	// confirmationAliases are the names in a CWT, and Jpop's spellings.
	confirmationAliases = map[core.ConfirmationMethod]core.ConfirmationMethod{
		"COSE_Key": core.ByKey, "Encrypted_COSE_Key": core.ByWrappedKey, "ckt": core.ByThumbprint,
		"jwkt#s256": core.ByThumbprint, "x5t#s256": core.ByCertificate, "x5t": core.ByCertificate,
	}
)

// giveSecrets draws a client's secret and its PSK, which has the 16 bytes that small DTLS stacks take.
func giveSecrets(client *core.Client) Credentials {
	password := secret.Text(32)
	client.SecretHash, client.PSK = core.HashSecret(password), secret.CString(16)
	return Credentials{ClientID: client.ID, ClientSecret: password, PSKIdentity: client.ID, PSKHex: hex.EncodeToString(client.PSK)}
}

func (f *folder) addClient(ctx context.Context, wanted Client) (Credentials, error) {
	client, err := f.newClient(ctx, wanted)
	if err != nil {
		return Credentials{}, err
	}
	credentials := Credentials{ClientID: client.ID}
	if client.Auth == "" {
		credentials = giveSecrets(client)
	}
	if err := f.store.AddClient(ctx, client); err != nil {
		return Credentials{}, err
	}
	return credentials, nil
}

func (f *folder) newClient(ctx context.Context, wanted Client) (*core.Client, error) {
	if err := core.CheckClientID(wanted.ID); err != nil {
		return nil, fmt.Errorf("the client ID %w", err)
	}
	client := &core.Client{
		ID: wanted.ID, Seed: secret.Bytes(16), Auth: wanted.Auth, TLSSubject: wanted.TLSSubject, Certificate: wanted.Certificate,
		KeySetURL: wanted.KeySetURL, Grants: slices.Compact(slices.Sorted(slices.Values(wanted.Grants))),
		Format: wanted.Format, Profile: wanted.Profile, RequireDPoP: wanted.RequireDPoP,
		Confirmation: cmp.Or(confirmationAliases[wanted.Confirmation], wanted.Confirmation),
	}
	if len(client.Grants) == 0 {
		client.Grants = []core.GrantType{core.ClientCredentials}
	}
	var allowErr, keyErr, encryptionErr error
	client.Allowed, allowErr = f.checkAllowances(ctx, wanted.Allow)
	client.Key, keyErr = parseSigningKey(wanted.Key)
	client.EncryptionKey, encryptionErr = parseEncryptionKey(wanted.EncryptionKey)
	err := errors.Join(allowErr, keyErr, encryptionErr, f.settleAuth(client), f.checkKeySetURL(client.KeySetURL),
		checkOptional("the format", wanted.Format, formats), checkOptional("the profile", wanted.Profile, profiles))
	for _, grant := range client.Grants {
		err = errors.Join(err, checkChoice("the grant", grant, grantTypes))
	}
	if err != nil {
		return nil, err
	}
	return client, f.checkConfirmation(client)
}

// settleAuth infers the method from what the registration has for one.
func (f *folder) settleAuth(client *core.Client) error {
	switch {
	case client.Auth != "":
	case client.TLSSubject != "":
		client.Auth = core.TLSClientAuth
	case client.Certificate != nil:
		client.Auth = core.SelfSignedTLSClientAuth
	default:
		return nil
	}
	switch client.Auth {
	case core.TLSClientAuth:
		if client.Certificate != nil {
			return errors.New("a client authenticates by a subject or by a certificate, not by both")
		}
		return errors.Join(clientcert.CheckSubject(client.TLSSubject), f.needClientCAs(string(client.Auth)))
	case core.SelfSignedTLSClientAuth:
		if client.TLSSubject != "" || client.Certificate == nil && client.KeySetURL == "" {
			return fmt.Errorf("%s needs a certificate or a JWK Set URL, and no subject", client.Auth)
		}
		if _, err := x509.ParseCertificate(client.Certificate); err != nil && client.Certificate != nil {
			return fmt.Errorf("the certificate: %w", err)
		}
	}
	return checkChoice("the authentication method", client.Auth, authMethods)
}

func (f *folder) needClientCAs(what string) error {
	if len(f.config.MTLS.ClientCAFiles) == 0 {
		return fmt.Errorf("%s needs mtls.client_ca_files in %s", what, f.path(configFile))
	}
	return nil
}

func (f *folder) checkKeySetURL(url string) error {
	if url == "" {
		return nil
	}
	sets, err := f.newKeySets()
	if err != nil {
		return err
	}
	if err := sets.Check(url); err != nil {
		return fmt.Errorf("the JWK Set URL: %w; see fetch.origins in %s", err, f.path(configFile))
	}
	return nil
}

// checkConfirmation refuses now what every token request would be refused for.
func (f *folder) checkConfirmation(client *core.Client) error {
	switch method := client.Confirmation; {
	case client.Format == core.CWT && (method == core.ByKeySet || method == core.ByClientID || method == core.ByName):
		return fmt.Errorf("a CWT cannot express the confirmation %s", method)
	case client.RequireDPoP && (method == core.ByWrappedKey || method == core.ByCertificate || method == core.ByName):
		return fmt.Errorf("the confirmation %s rules out DPoP", method)
	case method == core.ByKeySet && client.KeySetURL == "":
		return errors.New("the confirmation jku needs a JWK Set URL")
	case method == core.ByClientID && client.Key == nil && client.KeySetURL == "":
		return errors.New("the confirmation cid needs a key or a JWK Set URL")
	case method == core.ByName:
		return f.needClientCAs("the confirmation dn")
	}
	return checkOptional("the confirmation", client.Confirmation, confirmations)
}

// parsePublicKey drops a private half, which the node has no business keeping.
func parsePublicKey(name string, jwk []byte) (*core.Key, error) {
	if len(jwk) == 0 {
		return nil, nil
	}
	key, err := jwt.ParseKey(jwk)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if key.IsSecret() {
		return nil, fmt.Errorf("%s is symmetric, and must be a public key", name)
	}
	return core.NewPublicKey(key.ID(), key.Algorithm(), key.Public())
}

func parseSigningKey(jwk []byte) (*core.Key, error) {
	key, err := parsePublicKey("the key", jwk)
	if key != nil && !key.Algorithm().IsSignature() {
		return nil, errors.New("the key is for encryption, and must be for signing")
	}
	return key, err
}

func parseEncryptionKey(jwk []byte) (*core.Key, error) {
	key, err := parsePublicKey("the encryption key", jwk)
	if key == nil {
		return nil, err
	}
	return keyfile.ForEncryption(key)
}

// checkAllowances also merges those for one audience.
func (f *folder) checkAllowances(ctx context.Context, wanted []core.Allowance) ([]core.Allowance, error) {
	if len(wanted) == 0 {
		return nil, errors.New("a client must be allowed at least one audience")
	}
	var merged []core.Allowance
	for _, allowance := range wanted {
		if err := f.checkAudience(ctx, allowance.Audience); err != nil {
			return nil, err
		}
		if len(allowance.Scope) == 0 || slices.ContainsFunc(allowance.Scope, func(right string) bool { return right == "" || strings.Contains(right, " ") }) {
			return nil, fmt.Errorf("audience %q needs one or more scopes, each a word without spaces", allowance.Audience)
		}
		if err := allowance.Scope.CheckRights(); err != nil {
			return nil, err
		}
		index := slices.IndexFunc(merged, func(a core.Allowance) bool { return a.Audience == allowance.Audience })
		if index < 0 {
			index, merged = len(merged), append(merged, core.Allowance{Audience: allowance.Audience})
		}
		var err error
		if merged[index].Scope, err = core.ParseScope(slices.Concat(merged[index].Scope, allowance.Scope).String()); err != nil {
			return nil, err
		}
	}
	return merged, nil
}

func (f *folder) checkAudience(ctx context.Context, audience string) error {
	if audience == Audience {
		return nil
	}
	_, err := f.store.Resource(ctx, audience)
	if errors.Is(err, core.ErrNotFound) {
		return fmt.Errorf("audience %q is not registered; add it as a resource first, or use %q for this node", audience, Audience)
	}
	return err
}

// marshalOptional returns nil for no key.
func marshalOptional(key *core.Key) (json.RawMessage, error) {
	if key == nil {
		return nil, nil
	}
	return jwt.MarshalKey(key)
}

func (f *folder) listClients(ctx context.Context, _ none) ([]Client, error) {
	stored, err := f.store.Clients(ctx)
	if err != nil {
		return nil, err
	}
	clients := make([]Client, len(stored))
	for i, c := range stored {
		key, keyErr := marshalOptional(c.Key)
		encryptionKey, encryptionErr := marshalOptional(c.EncryptionKey)
		clients[i], err = Client{
			ID: c.ID, Allow: c.Allowed, Grants: c.Grants, Format: c.Format, Profile: c.Profile,
			Key: key, KeySetURL: c.KeySetURL, EncryptionKey: encryptionKey, Confirmation: c.Confirmation, RequireDPoP: c.RequireDPoP,
			Auth: c.Auth, TLSSubject: c.TLSSubject, Certificate: c.Certificate,
		}, errors.Join(err, keyErr, encryptionErr)
	}
	return clients, err
}

func (f *folder) removeClient(ctx context.Context, id string) (none, error) {
	client, err := f.store.Client(ctx, id)
	if err == nil {
		err = f.store.RemoveClient(ctx, id)
	}
	if err != nil || f.running == nil {
		return none{}, err
	}
	if err := f.running.ListTokensOf(ctx, client); err != nil {
		return none{}, fmt.Errorf("the client is removed, but its tokens are not on the revocation list: %w", err)
	}
	return none{}, nil
}
