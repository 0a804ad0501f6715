package edgeauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func (f *directory) checkResource(wanted Resource) error {
	if err := core.CheckClientID(wanted.Audience); err != nil {
		return fmt.Errorf("the audience %w", err)
	}
	uri, err := url.Parse(wanted.URI)
	switch {
	case strings.Contains(wanted.Audience, "="):
		return errors.New("an audience must not hold an equals sign")
	case wanted.Audience == Audience || isIssuerURL(wanted.URI, f.addresses.Issuer) || isIssuerURL(wanted.Audience, f.addresses.Issuer):
		return fmt.Errorf("%q and %s name this node itself", Audience, f.addresses.Issuer)
	case wanted.Clockless && wanted.Format == core.Reference:
		return errors.New("a resource without a clock cannot take reference tokens") // RFC 9200 §5.10.3
	case wanted.URI != "" && (err != nil || !uri.IsAbs() || strings.ContainsAny(wanted.URI, "# ") || len(wanted.URI) > 2048):
		return fmt.Errorf("the URI %.80q must be absolute and without a fragment", wanted.URI) // RFC 8707 §2
	}
	return errors.Join(
		checkOptional("the format", wanted.Format, formats), checkOptional("the profile", wanted.Profile, profiles),
		checkOptional("the algorithm", wanted.Algorithm, tokenAlgorithms), checkOptional("the cipher", wanted.Cipher, tokenCiphers))
}

func (f *directory) addResource(ctx context.Context, wanted Resource) (ResourceCredentials, error) {
	if err := f.checkResource(wanted); err != nil {
		return ResourceCredentials{}, err
	}
	encryption, encryptionErr := newKey(cmp.Or(wanted.Cipher, f.config.Tokens.Cipher))
	mac, macErr := newKey(core.HS256)
	own, ownErr := parseSigningKey(wanted.Key)
	if err := errors.Join(encryptionErr, macErr, ownErr); err != nil {
		return ResourceCredentials{}, err
	}
	resource := &core.Resource{
		Audience: wanted.Audience, URI: wanted.URI, Format: wanted.Format, Profile: wanted.Profile, Algorithm: wanted.Algorithm,
		SharedKeys: core.KeySchedule{{Key: encryption, Created: f.now()}, {Key: mac, Created: f.now()}}, FetchesKeys: wanted.FetchesKeys,
		Key: own, Encrypt: wanted.Encrypt, AllowBearer: wanted.AllowBearer, Clockless: wanted.Clockless,
	}
	if wanted.Pairwise {
		resource.PairwiseSalt = secret.Bytes(32)
	}
	account := &core.Client{ID: wanted.Audience, Seed: secret.Bytes(16), IsResource: true}
	if len(wanted.Exchange) > 0 {
		allowed, err := f.checkAllowances(ctx, wanted.Exchange)
		if err != nil {
			return ResourceCredentials{}, err
		}
		account.Grants, account.Allowed = []core.GrantType{core.TokenExchange}, allowed
	}
	keys, err := newSharedKeys([]*core.Key{encryption, mac})
	shared := ResourceCredentials{Audience: wanted.Audience, Credentials: giveSecrets(account), SharedKeys: keys, FetchesKeys: wanted.FetchesKeys}
	// The signing key comes first, so that no resource is ever stored without it.
	if err == nil && wanted.Algorithm.IsSignature() && f.isFree(ctx, wanted) {
		_, err = f.tokenKey(wanted.Algorithm)
	}
	if err == nil {
		err = f.store.AddResource(ctx, resource, account)
	}
	if err != nil {
		return ResourceCredentials{}, err
	}
	return shared, nil
}

// newSharedKeys takes keys oldest first.
func newSharedKeys(keys []*core.Key) (shared SharedKeys, _ error) {
	for _, key := range keys {
		jwk, err := jwt.MarshalKey(key)
		if err != nil {
			return SharedKeys{}, err
		}
		newest := &shared.Key
		if key.Algorithm().IsMAC() {
			newest = &shared.MACKey
		}
		if *newest != nil {
			shared.OldKeys = append(shared.OldKeys, *newest)
		}
		*newest = jwk
	}
	return shared, nil
}

// isFree only spares a key that nobody would use. The store has the last word on conflicts.
func (f *directory) isFree(ctx context.Context, wanted Resource) bool {
	_, nameErr := f.store.Client(ctx, wanted.Audience)
	_, uriErr := f.store.ResourceByURI(ctx, wanted.URI)
	return nameErr != nil && uriErr != nil
}

func (f *directory) listResources(ctx context.Context, _ none) ([]Resource, error) {
	stored, err := f.store.Resources(ctx)
	if err != nil {
		return nil, err
	}
	resources := make([]Resource, len(stored))
	for i, r := range stored {
		resources[i] = Resource{
			Audience: r.Audience, URI: r.URI, Format: r.Format, Profile: r.Profile, Algorithm: r.Algorithm, Cipher: r.SharedKeys.Cipher(), FetchesKeys: r.FetchesKeys,
			Encrypt: r.Encrypt, AllowBearer: r.AllowBearer, Clockless: r.Clockless, Pairwise: r.PairwiseSalt != nil,
		}
		account, err := f.store.Client(ctx, r.Audience)
		if err != nil {
			return nil, err
		}
		resources[i].Exchange = account.Allowed
		if resources[i].Key, err = marshalOptional(r.Key); err != nil {
			return nil, err
		}
	}
	return resources, nil
}

func (f *directory) removeResource(ctx context.Context, audience string) (none, error) {
	if audience == Audience {
		return none{}, fmt.Errorf("%q names this node itself", Audience)
	}
	return none{}, f.removeAccount(ctx, audience, f.store.RemoveResource)
}
