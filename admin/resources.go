package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/statedir"
	"github.com/edgeauth/edgeauth/keystore"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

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
	// NoCWTTag leaves CBOR tag 61 out of its CWTs.
	NoCWTTag bool `json:"no_cwt_tag,omitempty"`
	// IntegerClaims gives every claim in its CWTs an integer key.
	IntegerClaims bool `json:"integer_claims,omitempty"`
	// Pairwise gives it subjects that no other server gets.
	Pairwise bool `json:"pairwise,omitempty"`
	// AllowBearer gives a client that offers no key a token that is bound to none.
	AllowBearer bool `json:"allow_bearer,omitempty"`
	// FetchesKeys lets it fetch its shared keys with its secret, so that they can be rotated on a schedule.
	FetchesKeys bool `json:"fetch_keys,omitempty"`
	// Exchange is the most that it may get in exchange for a token that was issued for it (RFC 8693).
	Exchange []core.Allowance `json:"exchange,omitempty"`
	// Handle is that of its account. It is set in a list, and ignored by AddResource.
	Handle string `json:"handle,omitempty"`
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
	return removeResource.do(ctx, a, audience)
}

func (s *service) addResource(ctx context.Context, wanted Resource) (ResourceCredentials, error) {
	if err := s.checkResource(wanted); err != nil {
		return ResourceCredentials{}, err
	}
	resource, err := s.newResource(wanted)
	if err != nil {
		return ResourceCredentials{}, err
	}
	account, err := s.newResourceAccount(ctx, wanted)
	if err != nil {
		return ResourceCredentials{}, err
	}
	keys, err := newSharedKeys(resource.SharedKeys.Valid(s.Now()))
	if err != nil {
		return ResourceCredentials{}, err
	}
	credentials := ResourceCredentials{
		Audience:    wanted.Audience,
		Credentials: drawCredentials(account),
		SharedKeys:  keys,
		FetchesKeys: wanted.FetchesKeys,
	}
	// The signing key comes first, so that no resource is ever stored without it.
	if wanted.Algorithm.IsSignature() && s.isFree(ctx, wanted) {
		if _, err := s.Keys.Ensure(keystore.Tokens, wanted.Algorithm); err != nil {
			return ResourceCredentials{}, err
		}
	}
	if err := s.Store.AddResource(ctx, resource, account); err != nil {
		return ResourceCredentials{}, err
	}
	return credentials, nil
}

func (s *service) checkResource(wanted Resource) error {
	if err := core.CheckClientID(wanted.Audience); err != nil {
		return fmt.Errorf("the audience %w", err)
	}
	own := s.addresses().Issuer
	hasOwnURL := config.SameURL(wanted.URI, own) || config.SameURL(wanted.Audience, own)
	takesNoCWTs := wanted.Format == core.JWT || wanted.Format == core.Reference
	switch {
	case strings.Contains(wanted.Audience, "="):
		return errors.New("an audience must not hold an equals sign")
	case wanted.Audience == config.Audience || hasOwnURL:
		return fmt.Errorf("%q and %s name this node itself", config.Audience, own)
	case wanted.Clockless && wanted.Format == core.Reference:
		return errors.New("a resource without a clock cannot take reference tokens") // RFC 9200 §5.10.3
	case takesNoCWTs && (wanted.NoCWTTag || wanted.IntegerClaims):
		return fmt.Errorf("only a CWT has a tag and integer keys, and the format is %s", wanted.Format)
	case wanted.URI != "" && !isResourceIndicator(wanted.URI):
		return fmt.Errorf("the URI %.80q must be absolute and without a fragment", wanted.URI)
	}
	return errors.Join(
		checkEncoding(wanted.Format, wanted.Profile),
		checkOptional("the algorithm", wanted.Algorithm, config.TokenAlgorithms()),
		checkOptional("the cipher", wanted.Cipher, config.TokenCiphers()),
	)
}

// isResourceIndicator follows RFC 8707 §2.
func isResourceIndicator(uri string) bool {
	const maxBytes = 2048
	parsed, err := url.Parse(uri)
	if err != nil {
		return false
	}
	return parsed.IsAbs() && !strings.ContainsAny(uri, "# ") && len(uri) <= maxBytes
}

func (s *service) newResource(wanted Resource) (*core.Resource, error) {
	encryption, encryptionErr := statedir.NewKey(cmp.Or(wanted.Cipher, s.Config.Tokens.Cipher))
	mac, macErr := statedir.NewKey(core.HS256)
	public, publicErr := parseSigningKey(wanted.Key)
	if err := errors.Join(encryptionErr, macErr, publicErr); err != nil {
		return nil, err
	}
	now := s.Now()
	resource := &core.Resource{
		Audience:      wanted.Audience,
		URI:           wanted.URI,
		Format:        wanted.Format,
		Profile:       wanted.Profile,
		Algorithm:     wanted.Algorithm,
		SharedKeys:    core.KeySchedule{{Key: encryption, Created: now}, {Key: mac, Created: now}},
		FetchesKeys:   wanted.FetchesKeys,
		Key:           public,
		Encrypt:       wanted.Encrypt,
		AllowBearer:   wanted.AllowBearer,
		Clockless:     wanted.Clockless,
		NoCWTTag:      wanted.NoCWTTag,
		IntegerClaims: wanted.IntegerClaims,
	}
	if wanted.Pairwise {
		resource.PairwiseSalt = secret.Bytes(32)
	}
	return resource, nil
}

// newResourceAccount returns the client as which a resource server introspects and exchanges tokens.
func (s *service) newResourceAccount(ctx context.Context, wanted Resource) (*core.Client, error) {
	account := &core.Client{ID: wanted.Audience, Seed: newSeed(), IsResource: true}
	if len(wanted.Exchange) == 0 {
		return account, nil
	}
	allowed, err := s.checkAllowances(ctx, wanted.Exchange)
	if err != nil {
		return nil, err
	}
	account.Grants = []core.GrantType{core.TokenExchange}
	account.Allowed = allowed
	return account, nil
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

// isFree only avoids making a key that nobody would use. The store has the last word on conflicts.
func (s *service) isFree(ctx context.Context, wanted Resource) bool {
	_, nameErr := s.Store.Client(ctx, wanted.Audience)
	_, uriErr := s.Store.ResourceByURI(ctx, wanted.URI)
	return nameErr != nil && uriErr != nil
}

func (s *service) listResources(ctx context.Context, _ none) ([]Resource, error) {
	stored, err := s.Store.Resources(ctx)
	if err != nil {
		return nil, err
	}
	resources := make([]Resource, len(stored))
	for i, resource := range stored {
		resources[i], err = s.describeResource(ctx, resource)
		if err != nil {
			return nil, err
		}
	}
	return resources, nil
}

func (s *service) describeResource(ctx context.Context, resource *core.Resource) (Resource, error) {
	account, err := s.Store.Client(ctx, resource.Audience)
	if err != nil {
		return Resource{}, err
	}
	handle, err := s.Store.HandleOf(account.ID)
	if err != nil {
		return Resource{}, err
	}
	key, err := marshalOptional(resource.Key)
	return Resource{
		Audience:      resource.Audience,
		URI:           resource.URI,
		Format:        resource.Format,
		Profile:       resource.Profile,
		Algorithm:     resource.Algorithm,
		Cipher:        resource.SharedKeys.Cipher(),
		Key:           key,
		Encrypt:       resource.Encrypt,
		Clockless:     resource.Clockless,
		NoCWTTag:      resource.NoCWTTag,
		IntegerClaims: resource.IntegerClaims,
		Pairwise:      resource.PairwiseSalt != nil,
		AllowBearer:   resource.AllowBearer,
		FetchesKeys:   resource.FetchesKeys,
		Exchange:      account.Allowed,
		Handle:        handle,
	}, err
}

func (s *service) removeResource(ctx context.Context, audience string) (none, error) {
	if audience == config.Audience {
		return none{}, fmt.Errorf("%q names this node itself", config.Audience)
	}
	return none{}, s.removeAccount(ctx, audience, s.Store.RemoveResource)
}
