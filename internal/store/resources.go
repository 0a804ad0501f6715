package store

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

var (
	resources = table[resourceRecord]{bucket: "resources", noun: "resource"}
	// resourceURIs maps a resource indicator to its audience.
	resourceURIs = table[string]{bucket: "resource_uris", noun: "resource URI"}
)

type resourceRecord struct {
	URI           string            `json:"uri,omitempty"`
	Format        core.Format       `json:"format,omitempty"`
	Profile       core.Profile      `json:"profile,omitempty"`
	Algorithm     core.Algorithm    `json:"algorithm,omitempty"`
	SharedKeys    []scheduledRecord `json:"shared_keys"`
	FetchesKeys   bool              `json:"fetches_keys,omitempty"`
	Key           *keyRecord        `json:"key,omitempty"`
	Encrypt       bool              `json:"encrypt,omitempty"`
	AllowBearer   bool              `json:"allow_bearer,omitempty"`
	Clockless     bool              `json:"clockless,omitempty"`
	PairwiseSalt  []byte            `json:"pairwise_salt,omitempty"`
	NoCWTTag      bool              `json:"no_cwt_tag,omitempty"`
	IntegerClaims bool              `json:"integer_claims,omitempty"`
}

func (r *resourceRecord) resource(audience string) (*core.Resource, error) {
	var convert keyConverter
	resource := &core.Resource{
		Audience:      audience,
		URI:           r.URI,
		Format:        r.Format,
		Profile:       r.Profile,
		Algorithm:     r.Algorithm,
		SharedKeys:    convert.schedule(r.SharedKeys),
		FetchesKeys:   r.FetchesKeys,
		Key:           convert.key(r.Key),
		Encrypt:       r.Encrypt,
		AllowBearer:   r.AllowBearer,
		Clockless:     r.Clockless,
		PairwiseSalt:  r.PairwiseSalt,
		NoCWTTag:      r.NoCWTTag,
		IntegerClaims: r.IntegerClaims,
	}
	return resource, convert.err
}

// AddResource stores a new resource server together with its account at the
// issuer, a client whose ID is the audience.
func (s *Store) AddResource(ctx context.Context, resource *core.Resource, account *core.Client) error {
	if account.ID != resource.Audience || !account.IsResource {
		return errors.New("a resource server's account must be marked as one, and named after its audience")
	}
	var convert keyConverter
	record := &resourceRecord{
		URI:           resource.URI,
		Format:        resource.Format,
		Profile:       resource.Profile,
		Algorithm:     resource.Algorithm,
		SharedKeys:    convert.scheduleRecords(resource.SharedKeys),
		FetchesKeys:   resource.FetchesKeys,
		Key:           convert.record(resource.Key),
		Encrypt:       resource.Encrypt,
		AllowBearer:   resource.AllowBearer,
		Clockless:     resource.Clockless,
		PairwiseSalt:  resource.PairwiseSalt,
		NoCWTTag:      resource.NoCWTTag,
		IntegerClaims: resource.IntegerClaims,
	}
	if convert.err != nil {
		return convert.err
	}
	if err := s.IndexHandles(ctx); err != nil {
		return err
	}
	if err := s.raiseVersionFor(resource); err != nil {
		return err
	}
	return s.update(func(tx transaction) error {
		if err := s.checkResourceFree(tx, resource); err != nil {
			return err
		}
		if err := resources.put(s, tx, resource.Audience, record); err != nil {
			return err
		}
		if resource.URI != "" {
			if err := resourceURIs.put(s, tx, resource.URI, &resource.Audience); err != nil {
				return err
			}
		}
		// An earlier release, or a restored backup, can have left initial access tokens for a resource of this name.
		if err := s.withdrawFromEnrolments(tx, resource.Audience); err != nil {
			return err
		}
		return s.insertClients(tx, account)
	})
}

// raiseVersionFor raises the format version if the resource needs it, unless the resource is going to be refused.
func (s *Store) raiseVersionFor(resource *core.Resource) error {
	cipher := resource.SharedKeys.Cipher()
	hasNewCipher := cipher == core.AESCCM128 || cipher == core.AESCCM256
	if !hasNewCipher && !resource.NoCWTTag && !resource.IntegerClaims {
		return nil
	}
	if err := s.view(func(tx transaction) error { return s.checkResourceFree(tx, resource) }); err != nil {
		return err
	}
	return s.raiseVersion(tokenShapeVersion)
}

// checkResourceFree returns ErrExists if one of the resource's names is taken.
func (s *Store) checkResourceFree(tx transaction, resource *core.Resource) error {
	switch {
	case resources.raw(tx, resource.Audience) != nil:
		return fmt.Errorf("%s %q %w", resources.noun, resource.Audience, ErrExists)
	case hasAmbiguousName(tx, resource):
		return fmt.Errorf("a resource with this audience as its URI, or this URI as its audience, %w", ErrExists)
	case resource.URI != "" && resourceURIs.raw(tx, resource.URI) != nil:
		return fmt.Errorf("%s %q %w", resourceURIs.noun, resource.URI, ErrExists)
	}
	return s.checkNameFree(tx, resource.Audience)
}

// hasAmbiguousName reports whether the audience of resource is another's URI, or its URI another's audience.
// Both appear in the claim aud, so a token for one server would be valid at the other.
func hasAmbiguousName(tx transaction, resource *core.Resource) bool {
	if resourceURIs.raw(tx, resource.Audience) != nil {
		return true
	}
	return resource.URI != resource.Audience && resources.raw(tx, resource.URI) != nil
}

func cloneResource(resource *core.Resource) *core.Resource {
	own := *resource
	own.SharedKeys = slices.Clone(own.SharedKeys)
	return &own
}

// Resource implements core.ResourceSource.
func (s *Store) Resource(_ context.Context, audience string) (*core.Resource, error) {
	return s.resourceCache.find(s.backend, audience)
}

// ResourceByURI implements core.ResourceSource.
func (s *Store) ResourceByURI(ctx context.Context, uri string) (*core.Resource, error) {
	audience, err := resourceURIs.read(s, uri)
	if err != nil {
		return nil, err
	}
	resource, err := s.Resource(ctx, *audience)
	if err != nil {
		return nil, err
	}
	if resource.URI != uri { // it has been replaced between the two reads
		return nil, fmt.Errorf("%s %.80q: %w", resourceURIs.noun, uri, core.ErrNotFound)
	}
	return resource, nil
}

// Resources lists the resource servers by audience.
func (s *Store) Resources(context.Context) ([]*core.Resource, error) {
	return list(s, resources, (*resourceRecord).resource)
}

// SetSharedKeys replaces the keys that the issuer shares with a resource server. Call it inside WithKeys.
func (s *Store) SetSharedKeys(_ context.Context, audience string, schedule core.KeySchedule) error {
	return s.changeKeys(func(tx transaction) error {
		record, err := resources.get(s, tx, audience)
		if err != nil {
			return err
		}
		var convert keyConverter
		record.SharedKeys = convert.scheduleRecords(schedule)
		if convert.err != nil {
			return convert.err
		}
		return resources.put(s, tx, audience, record)
	})
}

// RemoveResource deletes a resource server, its keys and its account, unless somebody is still allowed its audience.
func (s *Store) RemoveResource(_ context.Context, audience string) error {
	if _, err := resources.read(s, audience); err != nil {
		return err
	}
	defer s.resourceCache.forget(audience)
	return s.removeAccount(audience, func(tx transaction, _ *core.Client) error {
		record, err := resources.get(s, tx, audience)
		if err != nil {
			return err
		}
		if err := s.checkUnused(tx, audience); err != nil {
			return err
		}
		if err := s.withdrawFromEnrolments(tx, audience); err != nil {
			return err
		}
		if record.URI != "" {
			if err := resourceURIs.remove(tx, record.URI); err != nil {
				return err
			}
		}
		return resources.remove(tx, audience)
	})
}

// checkUnused fails if a client, a user or a trusted issuer is allowed an audience. Their
// permissions would otherwise pass to the next resource of that name.
func (s *Store) checkUnused(tx transaction, audience string) error {
	check := func(kind, name string, allowed []allowanceRecord) error {
		if slices.ContainsFunc(allowed, func(a allowanceRecord) bool { return a.Audience == audience }) {
			return fmt.Errorf("%s %q is still allowed %q; remove it first", kind, name, audience)
		}
		return nil
	}
	checkClient := func(id string, client *clientRecord) error {
		switch {
		case client.Registration != nil:
			return check("client", id, client.Registration.Cap)
		case client.IsResource:
			return check("resource", id, client.Allowed)
		}
		return check("client", id, client.Allowed)
	}
	if err := clients.each(s, tx, checkClient); err != nil {
		return err
	}
	checkUser := func(name string, user *userRecord) error { return check("user", name, user.Allowed) }
	if err := users.each(s, tx, checkUser); err != nil {
		return err
	}
	return trustedIssuers.each(s, tx, func(name string, trusted *issuerRecord) error {
		return check("trusted issuer", name, trusted.Allowed)
	})
}
