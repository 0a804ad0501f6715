package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A MintRequest asks for a token on the operator's word. Only ClientID is required;
// the rest have the defaults of a token request.
type MintRequest struct {
	ClientID string       `json:"client_id"`
	Audience string       `json:"audience,omitempty"`
	Scope    core.Scope   `json:"scope,omitempty"`
	Format   core.Format  `json:"format,omitempty"`
	Profile  core.Profile `json:"profile,omitempty"`
	// Key is the public JWK that the token is bound to. Without it, the token gets a fresh symmetric key.
	Key      json.RawMessage `json:"key,omitempty"`
	Lifetime time.Duration   `json:"lifetime,omitempty"`
	// DefaultFormat applies if neither Format, the client nor the resource names one. It defaults to JWT.
	DefaultFormat core.Format `json:"default_format,omitempty"`
}

// A MintedToken is a token and what its holder needs to use it.
type MintedToken struct {
	// Token is binary for a CWT, and else text.
	Token    []byte         `json:"token"`
	Format   core.Format    `json:"format"`
	Type     core.TokenType `json:"token_type"`
	Scope    core.Scope     `json:"scope"`
	Profile  core.Profile   `json:"profile,omitempty"`
	Lifetime time.Duration  `json:"lifetime"`
	Expires  time.Time      `json:"expires"`
	// KeyID and Secret are those of a fresh symmetric key: for HS256, or with a Profile for that.
	KeyID  string `json:"kid,omitempty"`
	Secret []byte `json:"secret,omitempty"`
}

// A RevokedToken says which token has been revoked.
type RevokedToken struct {
	ID       string    `json:"jti"`
	ClientID string    `json:"client_id"`
	Audience []string  `json:"aud"`
	Expires  time.Time `json:"expires"`
}

// Mint issues a token to a registered client, within its permissions. It needs no running node.
func (a *Admin) Mint(ctx context.Context, request MintRequest) (MintedToken, error) {
	return mintToken.call(ctx, a, request)
}

// RevokeToken revokes any access token, refresh token or initial access token that this node has issued.
func (a *Admin) RevokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
	return revokeToken.call(ctx, a, token)
}

func (s *service) mintToken(ctx context.Context, wanted MintRequest) (MintedToken, error) {
	client, clientErr := s.Store.Client(ctx, wanted.ClientID)
	key, keyErr := parseSigningKey(wanted.Key)
	as, issuerErr := s.issuer()
	err := errors.Join(clientErr, keyErr, issuerErr,
		checkLifetime(wanted.Lifetime),
		checkEncoding(wanted.Format, wanted.Profile), checkEncoding(wanted.DefaultFormat, ""))
	if err != nil {
		return MintedToken{}, err
	}
	if err := s.keepKeysFor(ctx, wanted.Lifetime); err != nil {
		return MintedToken{}, err
	}
	client.Format = cmp.Or(client.Format, wanted.DefaultFormat)
	request := core.TokenRequest{Scope: wanted.Scope, Profile: wanted.Profile}
	if wanted.Audience != "" {
		request.Audiences = []string{wanted.Audience}
	}
	if key != nil {
		request.Confirmation = &core.Confirmation{Key: key}
	}
	now := toSeconds(s.Now())
	response, err := as.Mint(ctx, client, request, wanted.Format, wanted.Lifetime.Truncate(time.Second))
	if err != nil {
		return MintedToken{}, err
	}
	return describeMinted(response, now)
}

const day = 24 * time.Hour

// checkLifetime accepts zero, which selects that of the configuration.
func checkLifetime(lifetime time.Duration) error {
	if lifetime != 0 && (lifetime < time.Second || lifetime > 100*365*day) {
		return errors.New("the lifetime must be between a second and 100 years")
	}
	return nil
}

// keepKeysFor keeps the present keys from retiring before a token with an unusually long lifetime has expired.
func (s *service) keepKeysFor(ctx context.Context, lifetime time.Duration) error {
	usual := s.Live().Tokens.Lifetime.Duration
	if lifetime <= usual {
		return nil
	}
	// Rounding up makes it one write a day, however many tokens are minted.
	return s.Keys.CoverTokens(ctx, usual, s.Now().Add(lifetime).Truncate(day).Add(day))
}

func describeMinted(response *core.TokenResponse, now time.Time) (MintedToken, error) {
	minted := MintedToken{
		Token:    response.Token,
		Format:   response.Format,
		Type:     response.Type,
		Scope:    response.Scope,
		Profile:  response.Profile,
		Lifetime: response.Lifetime,
		Expires:  now.Add(response.Lifetime),
	}
	if response.Key == nil {
		return minted, nil
	}
	if !response.Key.IsSecret() {
		return MintedToken{}, errors.New("this client's tokens are bound to a public key; give one")
	}
	minted.KeyID = response.Key.ID()
	minted.Secret = response.Key.Secret()
	return minted, nil
}

func (s *service) revokeToken(ctx context.Context, token []byte) (RevokedToken, error) {
	if enrolment, err := s.Store.Enrolment(ctx, core.HashSecret(string(token))); err == nil {
		return RevokedToken{Expires: enrolment.Expires.UTC()}, s.Store.RemoveEnrolment(ctx, enrolment)
	}
	as, err := s.issuer()
	if err != nil {
		return RevokedToken{}, err
	}
	resources, err := s.Store.Resources(ctx)
	if err != nil {
		return RevokedToken{}, err
	}
	var audiences []string
	for _, resource := range resources {
		audiences = append(audiences, resource.Audience)
	}
	claims, err := as.RevokeAny(ctx, token, audiences)
	if err != nil {
		return RevokedToken{}, err
	}
	return RevokedToken{
		ID:       claims.ID,
		ClientID: claims.ClientID,
		Audience: claims.Audience,
		Expires:  claims.Expires.UTC(),
	}, nil
}
