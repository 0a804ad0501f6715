package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// An Issuer makes tokens without authenticating their client. *issuer.Issuer is one.
type Issuer interface {
	Mint(
		ctx context.Context, client *core.Client, request core.TokenRequest, format core.Format, lifetime time.Duration,
	) (*core.TokenResponse, error)
}

var errNotRegistered = errors.New(`is not a registered resource; "edgeauth resource add" registers one`)

// CheckAudience returns an error if the gateway cannot get tokens for audience in this profile.
func CheckAudience(ctx context.Context, resources core.ResourceSource, audience string, profile core.Profile) error {
	_, err := findResource(ctx, resources, audience, profile)
	return err
}

func findResource(
	ctx context.Context, resources core.ResourceSource, audience string, profile core.Profile,
) (*core.Resource, error) {
	resource, err := resources.Resource(ctx, audience)
	if errors.Is(err, core.ErrNotFound) {
		return nil, fmt.Errorf("upstream_audience %q %w", audience, errNotRegistered)
	}
	if err != nil {
		return nil, err
	}
	if resource.Profile != "" && resource.Profile != profile {
		const format = "upstream_audience %q is registered with the profile %s, so upstream must be a %s:// URL"
		return nil, fmt.Errorf(format, audience, resource.Profile, resource.Profile.Traits().Scheme)
	}
	return resource, nil
}

// seed returns the gateway's seed as a client of the resource. It is the same on all nodes of a cluster, and changes
// when the resource is removed and added again. It differs from the seed of the resource's own account.
func (c *channel) seed(ctx context.Context) ([]byte, error) {
	account, err := c.config.Accounts.Client(ctx, c.name.audience)
	if errors.Is(err, core.ErrNotFound) {
		return nil, fmt.Errorf("upstream_audience %q %w", c.name.audience, errNotRegistered)
	}
	if err != nil {
		return nil, err
	}
	return slices.Concat(account.Seed, []byte(core.GatewayID)), nil
}

// terms are what the gateway knows of a token that it has issued to itself.
type terms struct {
	seed  []byte
	scope core.Scope
	// renewAt leaves a quarter of the lifetime, for a lossy link and for clock skew.
	renewAt, expires time.Time
}

// mint issues a token for the channel's present scope. It is bound to key, or to a new one if key is nil.
func (c *channel) mint(ctx context.Context, seed []byte, key *core.Key) (*core.TokenResponse, terms, error) {
	scope := *c.scope.Load()
	gateway := &core.Client{
		ID:      core.GatewayID,
		Seed:    seed,
		Allowed: []core.Allowance{{Audience: c.name.audience, Scope: scope}},
	}
	request := core.TokenRequest{Constrained: true, Profile: c.profile, ClientNonce: c.clientNonce}
	if key != nil {
		request.Confirmation = &core.Confirmation{KeyID: key.ID()}
	}
	now := c.config.Now().Truncate(time.Second) // as the token's dates are
	response, err := c.config.Issuer.Mint(ctx, gateway, request, "", 0)
	if err != nil {
		return nil, terms{}, fmt.Errorf("issuing a token for %q: %w", c.name.audience, err)
	}
	expires := now.Add(response.Lifetime)
	renewAt := expires.Add(-response.Lifetime / 4)
	return response, terms{seed: seed, scope: scope, renewAt: renewAt, expires: expires}, nil
}
