package edgeauth

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

var (
	formats    = []core.Format{core.JWT, core.CWT}
	profiles   = []core.Profile{core.CoAPDTLS}
	grantTypes = []core.GrantType{core.ClientCredentials}
)

func checkOptional[T ~string](name string, value T, choices []T) error {
	if value == "" {
		return nil
	}
	return checkChoice(name, value, choices)
}

// newAccount draws a client's secrets. Its PSK has the 16 bytes that small DTLS stacks take.
func newAccount(id string) (*core.Client, Credentials) {
	password, psk := secret.Text(32), secret.CString(16)
	return &core.Client{ID: id, SecretHash: core.HashSecret(password), PSK: psk},
		Credentials{ClientID: id, ClientSecret: password, PSKIdentity: id, PSKHex: hex.EncodeToString(psk)}
}

func (f *folder) addClient(ctx context.Context, wanted Client) (Credentials, error) {
	if err := core.CheckClientID(wanted.ID); err != nil {
		return Credentials{}, fmt.Errorf("the client ID %w", err)
	}
	client, credentials := newAccount(wanted.ID)
	client.Format, client.Profile, client.RequireDPoP = wanted.Format, wanted.Profile, wanted.RequireDPoP
	client.Grants = slices.Compact(slices.Sorted(slices.Values(wanted.Grants)))
	if len(client.Grants) == 0 {
		client.Grants = []core.GrantType{core.ClientCredentials}
	}
	var allowErr, keyErr error
	client.Allowed, allowErr = f.checkAllowances(ctx, wanted.Allow)
	client.Key, keyErr = parsePublicKey(wanted.Key)
	err := errors.Join(allowErr, keyErr, checkOptional("the format", wanted.Format, formats), checkOptional("the profile", wanted.Profile, profiles))
	for _, grant := range client.Grants {
		err = errors.Join(err, checkChoice("the grant", grant, grantTypes))
	}
	if err == nil {
		err = f.store.AddClient(ctx, client)
	}
	if err != nil {
		return Credentials{}, err
	}
	return credentials, nil
}

// parsePublicKey drops a private half, which the node has no business keeping.
func parsePublicKey(jwk []byte) (*core.Key, error) {
	if len(jwk) == 0 {
		return nil, nil
	}
	key, err := jwt.ParseKey(jwk)
	if err != nil {
		return nil, fmt.Errorf("the key: %w", err)
	}
	if key.IsSecret() {
		return nil, errors.New("the key is symmetric, and must be a public key")
	}
	return core.NewPublicKey(key.ID(), key.Algorithm(), key.Public())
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

func (f *folder) listClients(ctx context.Context, _ none) ([]Client, error) {
	stored, err := f.store.Clients(ctx)
	clients := make([]Client, len(stored))
	for i, c := range stored {
		clients[i] = Client{ID: c.ID, Allow: c.Allowed, Grants: c.Grants, Format: c.Format, Profile: c.Profile, RequireDPoP: c.RequireDPoP}
		if c.Key != nil && err == nil {
			clients[i].Key, err = jwt.MarshalKey(c.Key)
		}
	}
	return clients, err
}

func (f *folder) removeClient(ctx context.Context, id string) (none, error) {
	return none{}, f.store.RemoveClient(ctx, id)
}

func (f *folder) checkResource(wanted Resource) error {
	if err := core.CheckClientID(wanted.Audience); err != nil {
		return fmt.Errorf("the audience %w", err)
	}
	uri, err := url.Parse(wanted.URI)
	switch {
	case strings.Contains(wanted.Audience, "="):
		return errors.New("an audience must not hold an equals sign")
	case wanted.Audience == Audience || isIssuerURL(wanted.URI, f.addresses.Issuer):
		return fmt.Errorf("%q and %s name this node itself", Audience, f.addresses.Issuer)
	case wanted.URI != "" && (err != nil || !uri.IsAbs() || strings.ContainsAny(wanted.URI, "# ") || len(wanted.URI) > 2048):
		return fmt.Errorf("the URI %.80q must be absolute and without a fragment", wanted.URI) // RFC 8707 §2
	}
	return errors.Join(
		checkOptional("the format", wanted.Format, formats), checkOptional("the profile", wanted.Profile, profiles),
		checkOptional("the algorithm", wanted.Algorithm, tokenAlgorithms), checkOptional("the cipher", wanted.Cipher, tokenCiphers))
}

func (f *folder) addResource(ctx context.Context, wanted Resource) (ResourceCredentials, error) {
	if err := f.checkResource(wanted); err != nil {
		return ResourceCredentials{}, err
	}
	encryption, encryptionErr := newKey(cmp.Or(wanted.Cipher, f.config.Tokens.Cipher))
	mac, macErr := newKey(core.HS256)
	if err := errors.Join(encryptionErr, macErr); err != nil {
		return ResourceCredentials{}, err
	}
	account, credentials := newAccount(wanted.Audience)
	shared := ResourceCredentials{Audience: wanted.Audience, Credentials: credentials}
	shared.Key, encryptionErr = jwt.MarshalKey(encryption)
	shared.MACKey, macErr = jwt.MarshalKey(mac)
	err := errors.Join(encryptionErr, macErr)
	// The signing key comes first, so that no resource is ever stored without it.
	if err == nil && wanted.Algorithm.IsSignature() && f.isFree(ctx, wanted) {
		_, err = f.tokenKey(wanted.Algorithm)
	}
	if err == nil {
		err = f.store.AddResource(ctx, &core.Resource{
			Audience: wanted.Audience, URI: wanted.URI, Format: wanted.Format, Profile: wanted.Profile,
			Algorithm: wanted.Algorithm, EncryptionKey: encryption, MACKey: mac,
		}, account)
	}
	if err != nil {
		return ResourceCredentials{}, err
	}
	return shared, nil
}

// isFree only spares a key that nobody would use. The store has the last word on conflicts.
func (f *folder) isFree(ctx context.Context, wanted Resource) bool {
	_, nameErr := f.store.Client(ctx, wanted.Audience)
	_, uriErr := f.store.ResourceByURI(ctx, wanted.URI)
	return nameErr != nil && uriErr != nil
}

func (f *folder) listResources(ctx context.Context, _ none) ([]Resource, error) {
	stored, err := f.store.Resources(ctx)
	if err != nil {
		return nil, err
	}
	resources := make([]Resource, len(stored))
	for i, r := range stored {
		resources[i] = Resource{
			Audience: r.Audience, URI: r.URI, Format: r.Format, Profile: r.Profile, Algorithm: r.Algorithm, Cipher: r.EncryptionKey.Algorithm(),
		}
	}
	return resources, nil
}

// removeResource insists that no client is allowed the audience, whose rights
// would else pass to the next server of that name.
func (f *folder) removeResource(ctx context.Context, audience string) (none, error) {
	if audience == Audience {
		return none{}, fmt.Errorf("%q names this node itself", Audience)
	}
	clients, err := f.store.Clients(ctx)
	if err != nil {
		return none{}, err
	}
	for _, client := range clients {
		if slices.ContainsFunc(client.Allowed, func(a core.Allowance) bool { return a.Audience == audience }) {
			return none{}, fmt.Errorf("client %q is still allowed %q; remove it first", client.ID, audience)
		}
	}
	return none{}, f.store.RemoveResource(ctx, audience)
}

func (f *folder) listKeys(context.Context, none) (keys []KeyInfo, _ error) {
	for _, entry := range f.keys.Entries() {
		keys = append(keys, KeyInfo{
			ID: entry.Key.ID(), Use: entry.Use, Algorithm: entry.Key.Algorithm(), Created: entry.Created.UTC().Truncate(time.Second),
			Published: entry.Use == keystore.Tokens && !entry.Key.IsSecret(),
		})
	}
	return keys, nil
}

func (f *folder) readAddresses(context.Context, none) (Addresses, error) { return f.addresses, nil }
