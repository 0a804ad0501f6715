// Package issuer makes every decision of the authorization server.
package issuer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
)

// Config is what an Issuer works with. Fields without a stated default are required.
type Config struct {
	// URL is the issuer identifier (RFC 8414 §2).
	URL       string
	Clients   core.ClientSource
	Resources core.ResourceSource
	Signers   core.SignerSource
	Codecs    []core.Codec
	// Proofs checks the DPoP proofs of token requests; a verifier.Verifier does.
	Proofs core.ProofChecker
	// Algorithm defaults to ES256.
	Algorithm core.Algorithm
	// Lifetime defaults to one hour.
	Lifetime time.Duration
	// MaxTokenBytes defaults to 8 KiB, which is what a verifier takes.
	MaxTokenBytes int
	// Now defaults to time.Now.
	Now func() time.Time
}

// An Issuer is safe for concurrent use.
type Issuer struct {
	config Config
	grants map[core.GrantType]grant
}

// A grant checks what is particular to one grant type, and says what it earns.
type grant func(ctx context.Context, client *core.Client, request *core.TokenRequest) (authorization, error)

// An authorization is the most that a token may say.
type authorization struct {
	subject string
	allowed []core.Allowance
}

// New checks config and returns its Issuer.
func New(config Config) (*Issuer, error) {
	if config.URL == "" || config.Clients == nil || config.Resources == nil || config.Signers == nil ||
		config.Proofs == nil || len(config.Codecs) == 0 {
		return nil, errors.New("an issuer needs URL, Clients, Resources, Signers, Codecs and Proofs")
	}
	config.Algorithm = cmp.Or(config.Algorithm, core.ES256)
	config.Lifetime = cmp.Or(config.Lifetime, time.Hour).Truncate(time.Second)
	config.MaxTokenBytes = cmp.Or(config.MaxTokenBytes, 8<<10)
	if config.Lifetime <= 0 {
		return nil, errors.New("a token's lifetime must be a second or more")
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &Issuer{config: config, grants: map[core.GrantType]grant{
		core.ClientCredentials: clientCredentials,
	}}, nil
}

// GrantTypes lists the grants that Issue knows.
func (i *Issuer) GrantTypes() []core.GrantType { return slices.Sorted(maps.Keys(i.grants)) }

// Issue implements core.TokenIssuer. It writes nothing to any store.
func (i *Issuer) Issue(ctx context.Context, request *core.TokenRequest) (*core.TokenResponse, error) {
	client, err := i.authenticate(ctx, request.Credential)
	if err != nil {
		return nil, err
	}
	granted, err := i.authorize(ctx, client, request)
	if err != nil {
		return nil, err
	}
	resource, scope, err := i.chooseTarget(ctx, granted.allowed, request)
	if err != nil {
		return nil, err
	}
	response := &core.TokenResponse{Lifetime: i.config.Lifetime, Scope: scope}
	if response.Format, response.Profile, err = chooseEncoding(client, resource, request); err != nil {
		return nil, err
	}
	confirmation, err := i.bind(ctx, client, request, response)
	if err != nil {
		return nil, err
	}
	now := i.config.Now().Truncate(time.Second)
	response.Token, err = i.seal(response.Format, resource, &core.Claims{
		Issuer:       i.config.URL,
		Subject:      granted.subject,
		ClientID:     client.ID,
		Audience:     audienceClaim(resource, request, response.Format),
		Scope:        scope,
		ID:           newTokenID(response.Format),
		IssuedAt:     now,
		Expires:      now.Add(response.Lifetime),
		Confirmation: confirmation,
	})
	if err != nil {
		return nil, err
	}
	return response, nil
}

func (i *Issuer) authorize(ctx context.Context, client *core.Client, request *core.TokenRequest) (authorization, error) {
	check, known := i.grants[request.Grant]
	switch {
	case request.Grant == "":
		return authorization{}, core.Refuse(core.InvalidRequest, "grant_type is missing")
	case !known:
		return authorization{}, core.Refuse(core.UnsupportedGrantType, "grant_type %.40q is not supported; these are: %v", request.Grant, i.GrantTypes())
	case !slices.Contains(client.Grants, request.Grant):
		return authorization{}, core.Refuse(core.UnauthorizedClient, "this client may not use the %s grant", request.Grant)
	}
	return check(ctx, client, request)
}

// chooseEncoding lets the resource's wishes go before the client's, and those before the transport's.
func chooseEncoding(client *core.Client, resource *core.Resource, request *core.TokenRequest) (core.Format, core.Profile, error) {
	usual := core.JWT
	if request.Constrained {
		usual = core.CWT
	}
	format := cmp.Or(resource.Format, client.Format, usual)
	profile := cmp.Or(resource.Profile, client.Profile)
	if profile == "" && (request.Constrained || format == core.CWT || request.Profile != "") {
		profile = core.CoAPDTLS
	}
	if request.Profile != "" && request.Profile != profile {
		return "", "", core.Refuse(core.IncompatibleProfiles, "audience %q is reached with the profile %s", resource.Audience, profile)
	}
	return format, profile, nil
}

// newTokenID returns 96 random bits, as text unless the format can carry bytes.
func newTokenID(format core.Format) string {
	if format == core.CWT {
		return string(secret.Bytes(12))
	}
	return secret.Text(12)
}

func (i *Issuer) seal(format core.Format, resource *core.Resource, claims *core.Claims) ([]byte, error) {
	index := slices.IndexFunc(i.config.Codecs, func(codec core.Codec) bool { return codec.Format() == format })
	if index < 0 {
		return nil, fmt.Errorf("the issuer has no codec for %s", format)
	}
	protection := core.Protection{Signing: resource.MACKey, Encryption: resource.EncryptionKey}
	var err error
	if algorithm := cmp.Or(resource.Algorithm, i.config.Algorithm); !algorithm.IsMAC() {
		if protection.Signing, err = i.config.Signers.SigningKey(algorithm); err != nil {
			return nil, err
		}
	}
	token, err := i.config.Codecs[index].Seal(claims, protection)
	if err != nil {
		return nil, fmt.Errorf("sealing a token for %q: %w", resource.Audience, err)
	}
	if len(token) > i.config.MaxTokenBytes {
		return nil, core.Refuse(core.InvalidScope, "the token would have %d bytes, the limit is %d; ask for less scope", len(token), i.config.MaxTokenBytes)
	}
	return token, nil
}
