package edgeauth

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/clientcert"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var (
	formats    = []core.Format{core.JWT, core.CWT, core.Reference}
	profiles   = []core.Profile{core.CoAPDTLS, core.CoAPOSCORE}
	grantTypes = []core.GrantType{
		core.ClientCredentials, core.AuthorizationCode, core.RefreshToken, core.DeviceCode, core.JWTBearer, core.SAMLBearer, core.TokenExchange, core.RegisteredJWT,
	}
	confirmations = []core.ConfirmationMethod{
		core.ByKey, core.ByWrappedKey, core.ByThumbprint, core.ByKeyID, core.ByKeySet, core.ByClientID, core.ByCertificate, core.ByName,
	}
	// confirmationAliases are the names in a CWT, and Jpop's spellings.
	confirmationAliases = map[core.ConfirmationMethod]core.ConfirmationMethod{
		"COSE_Key": core.ByKey, "Encrypted_COSE_Key": core.ByWrappedKey, "ckt": core.ByThumbprint,
		"jwkt#s256": core.ByThumbprint, "x5t#s256": core.ByCertificate, "x5t": core.ByCertificate,
	}
)

// parseGrants also takes a URN by its last word, with dashes or underscores.
func parseGrants(names []core.GrantType) (grants []core.GrantType, _ error) {
	short := func(grant core.GrantType) string {
		return strings.ReplaceAll(strings.TrimPrefix(string(grant), "urn:ietf:params:oauth:grant-type:"), "-", "_")
	}
	for _, name := range names {
		index := slices.IndexFunc(grantTypes, func(known core.GrantType) bool { return short(known) == short(name) })
		if index < 0 {
			return nil, fmt.Errorf("the grant is %q, and must be client_credentials, authorization_code, refresh_token, device_code, "+
				"jwt-bearer, saml2-bearer, token-exchange or jwt-registered", name)
		}
		grants = append(grants, grantTypes[index])
	}
	slices.Sort(grants)
	return slices.Compact(grants), nil
}

func (f *directory) addClient(ctx context.Context, wanted Client) (Credentials, error) {
	client, err := f.newClient(ctx, wanted)
	if err != nil {
		return Credentials{}, err
	}
	credentials := giveSecrets(client)
	if err := f.store.AddClients(ctx, client); err != nil {
		return Credentials{}, err
	}
	return credentials, nil
}

func (f *directory) newClient(ctx context.Context, wanted Client) (*core.Client, error) {
	if err := core.CheckClientID(wanted.ID); err != nil {
		return nil, fmt.Errorf("the client ID %w", err)
	}
	client := &core.Client{
		ID: wanted.ID, Seed: secret.Bytes(16), Auth: authOf(wanted), TLSSubject: wanted.TLSSubject, Certificate: wanted.Certificate,
		KeySetURL: wanted.KeySetURL, AssertedBy: wanted.AssertedBy, MayAct: wanted.MayAct, RedirectURIs: wanted.RedirectURIs,
		AllowPlainPKCE: wanted.AllowPlainPKCE, RequirePushed: wanted.RequirePushed, RequireSigned: wanted.RequireSigned,
		Format: wanted.Format, Profile: wanted.Profile, RequireDPoP: wanted.RequireDPoP,
		Confirmation: cmp.Or(confirmationAliases[wanted.Confirmation], wanted.Confirmation),
	}
	if wanted.Name != "" {
		client.Texts = []core.ClientText{{Name: "client_name", Value: wanted.Name}}
	}
	if len(wanted.Grants) == 0 {
		wanted.Grants = []core.GrantType{core.ClientCredentials}
	}
	var grantsErr, allowErr, keyErr, encryptionErr error
	client.Grants, grantsErr = parseGrants(wanted.Grants)
	client.Allowed, allowErr = f.checkAllowances(ctx, wanted.Allow)
	client.Key, keyErr = parseSigningKey(wanted.Key)
	client.EncryptionKey, encryptionErr = parseEncryptionKey(wanted.EncryptionKey)
	err := errors.Join(grantsErr, allowErr, keyErr, encryptionErr, f.checkAuth(ctx, client), f.checkKeySetURL(client.KeySetURL),
		checkOptional("the format", wanted.Format, formats), checkOptional("the profile", wanted.Profile, profiles))
	if err != nil {
		return nil, err
	}
	if err := issuer.CheckClient(client); err != nil {
		return nil, errors.New(core.AsError(err).Hint)
	}
	return client, f.checkConfirmation(client)
}

// authOf infers the method from what the registration has for one.
func authOf(client Client) core.AuthMethod {
	switch {
	case client.Auth == "saml2-bearer":
		return core.SAMLAuth
	case client.Auth != "":
		return client.Auth
	case client.AssertedBy != "":
		return core.PrivateKeyJWT
	case client.TLSSubject != "":
		return core.TLSClientAuth
	case client.Certificate != nil:
		return core.SelfSignedTLSClientAuth
	}
	return ""
}

func (f *directory) checkAuth(ctx context.Context, client *core.Client) error {
	if err := f.checkAssertedBy(ctx, client); err != nil {
		return err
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
	return nil
}

// checkAssertedBy refuses a client that its issuer could never authenticate.
func (f *directory) checkAssertedBy(ctx context.Context, client *core.Client) error {
	if client.AssertedBy == "" {
		return nil
	}
	trusted, err := f.store.TrustedIssuer(ctx, client.AssertedBy)
	switch {
	case err != nil:
		return err
	case !trusted.IsFor(core.ForClients):
		return fmt.Errorf("%s is trusted only for %s", trusted.Name, trusted.Only)
	case !trusted.Admits(client.ID):
		return fmt.Errorf("%q matches no subject pattern of %s: %q", client.ID, trusted.Name, trusted.Subjects)
	}
	return nil
}

func (f *directory) needClientCAs(what string) error {
	if len(f.config.MTLS.ClientCAFiles) == 0 {
		return fmt.Errorf("%s needs mtls.client_ca_files in %s", what, f.path(configFile))
	}
	return nil
}

func (f *directory) checkKeySetURL(url string) error {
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
func (f *directory) checkConfirmation(client *core.Client) error {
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

// marshalOptional returns nil for no key.
func marshalOptional(key *core.Key) (json.RawMessage, error) {
	if key == nil {
		return nil, nil
	}
	return jwt.MarshalKey(key)
}

func (f *directory) listClients(ctx context.Context, _ none) ([]Client, error) {
	stored, err := f.store.Clients(ctx)
	if err != nil {
		return nil, err
	}
	stored = slices.DeleteFunc(stored, func(client *core.Client) bool { return client.IsResource })
	clients := make([]Client, len(stored))
	for i, c := range stored {
		key, keyErr := marshalOptional(c.Key)
		encryptionKey, encryptionErr := marshalOptional(c.EncryptionKey)
		clients[i], err = Client{
			ID: c.ID, Allow: c.Allowed, Grants: c.Grants, Format: c.Format, Profile: c.Profile,
			Key: key, KeySetURL: c.KeySetURL, EncryptionKey: encryptionKey, Confirmation: c.Confirmation, RequireDPoP: c.RequireDPoP,
			Auth: c.Auth, TLSSubject: c.TLSSubject, Certificate: c.Certificate, AssertedBy: c.AssertedBy,
			Name: c.Text("client_name").Value, RedirectURIs: c.RedirectURIs, MayAct: c.MayAct, SelfRegistered: c.Registration != nil,
			AllowPlainPKCE: c.AllowPlainPKCE, RequirePushed: c.RequirePushed, RequireSigned: c.RequireSigned,
		}, errors.Join(err, keyErr, encryptionErr)
	}
	return clients, err
}

func (f *directory) removeClient(ctx context.Context, id string) (none, error) {
	return none{}, f.removeAccount(ctx, id, f.store.RemoveClient)
}

// removeAccount has remove delete a client or a resource server, and puts the tokens that it
// had on the revocation list.
func (f *directory) removeAccount(ctx context.Context, id string, remove func(context.Context, string) error) error {
	account, lookupErr := f.store.Client(ctx, id)
	if lookupErr != nil && !errors.Is(lookupErr, core.ErrNotFound) {
		return lookupErr
	}
	if err := remove(ctx, id); err != nil {
		return err
	}
	if f.node == nil || account == nil {
		return nil
	}
	if err := f.node.cores.issuer.ListTokensOf(ctx, account); err != nil {
		return fmt.Errorf("%q is removed, but its tokens are not on the revocation list: %w", id, err)
	}
	return nil
}
