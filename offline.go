package edgeauth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A MintRequest asks for a token on the operator's word. Only ClientID is required; the rest have the defaults of a token request.
type MintRequest struct {
	ClientID string       `json:"client_id"`
	Audience string       `json:"audience,omitempty"`
	Scope    core.Scope   `json:"scope,omitempty"`
	Format   core.Format  `json:"format,omitempty"`
	Profile  core.Profile `json:"profile,omitempty"`
	// Key is the public JWK that the token is bound to. Without it, the token gets a fresh symmetric key.
	Key      json.RawMessage `json:"key,omitempty"`
	Lifetime time.Duration   `json:"lifetime,omitempty"`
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

// Mint issues a token to a registered client, within its rights. It needs no running node.
func (a *Admin) Mint(ctx context.Context, request MintRequest) (MintedToken, error) {
	return mintToken.call(ctx, a, request)
}

func (f *directory) mintToken(ctx context.Context, wanted MintRequest) (MintedToken, error) {
	const day, longest = 24 * time.Hour, 100 * 365 * 24 * time.Hour
	client, clientErr := f.store.Client(ctx, wanted.ClientID)
	key, keyErr := parseSigningKey(wanted.Key)
	as, err := f.issuer()
	if wanted.Lifetime != 0 && (wanted.Lifetime < time.Second || wanted.Lifetime > longest) {
		err = errors.New("the lifetime must be between a second and 100 years")
	}
	err = errors.Join(clientErr, keyErr, err, checkOptional("the format", wanted.Format, formats), checkOptional("the profile", wanted.Profile, profiles))
	if usual := f.live.Load().Tokens.Lifetime.Duration; err == nil && wanted.Lifetime > usual {
		err = f.coverTokens(ctx, usual, f.now().Add(wanted.Lifetime).Truncate(day).Add(day)) // one write a day, however many are minted
	}
	if err != nil {
		return MintedToken{}, err
	}
	request := core.TokenRequest{Scope: wanted.Scope, Profile: wanted.Profile}
	if wanted.Audience != "" {
		request.Audiences = []string{wanted.Audience}
	}
	if key != nil {
		request.Confirmation = &core.Confirmation{Key: key}
	}
	now := f.now().UTC().Truncate(time.Second)
	response, err := as.Mint(ctx, client, request, wanted.Format, wanted.Lifetime.Truncate(time.Second))
	if err != nil {
		return MintedToken{}, err
	}
	minted := MintedToken{
		Token: response.Token, Format: response.Format, Type: response.Type, Scope: response.Scope, Profile: response.Profile,
		Lifetime: response.Lifetime, Expires: now.Add(response.Lifetime),
	}
	if made := response.Key; made != nil && !made.IsSecret() {
		return MintedToken{}, errors.New("this client's tokens are bound to a public key; give one")
	} else if made != nil {
		minted.KeyID, minted.Secret = made.ID(), made.Secret()
	}
	return minted, nil
}

// A Verdict says step by step why a token passes or fails. It says nothing of who holds the token's key, so it must not grant access.
type Verdict struct {
	Valid bool            `json:"valid"`
	Steps []verifier.Step `json:"steps"`
	// The rest is set if the token's protection has held.
	Format   core.Format `json:"format,omitempty"`
	Issuer   string      `json:"iss,omitempty"`
	Subject  string      `json:"sub,omitempty"`
	ClientID string      `json:"client_id,omitempty"`
	Audience []string    `json:"aud,omitempty"`
	Scope    string      `json:"scope,omitempty"`
	ID       string      `json:"jti,omitempty"`
	Expires  time.Time   `json:"expires,omitzero"`
}

func newVerdict(token *core.Token, steps []verifier.Step) Verdict {
	verdict := Verdict{Steps: steps}
	if token != nil {
		claims := &token.Claims
		verdict = Verdict{
			Valid: !slices.ContainsFunc(steps, func(step verifier.Step) bool { return step.Problem != "" }), Steps: steps, Format: token.Format,
			Issuer: token.ProtectedBy, Subject: claims.Subject, ClientID: claims.ClientID, Audience: claims.Audience, Scope: claims.Scope.String(), ID: claims.ID, Expires: claims.Expires.UTC(),
		}
	}
	return verdict
}

// Verify checks a token as the resource server audience would, and whether it has been
// revoked. An empty audience selects the token's own. It needs no running node.
func (a *Admin) Verify(ctx context.Context, token []byte, audience string) (Verdict, error) {
	return verifyToken.call(ctx, a, verification{token, audience})
}

// VerifyWithKeys is [Admin.Verify] without a state directory, and so knows of no revocation.
// The keys are the issuer's public ones, and those that it shares with the audience.
func VerifyWithKeys(ctx context.Context, token []byte, audience string, keys ...*core.Key) (Verdict, error) {
	explain := func(issuer, audience string) (*core.Token, []verifier.Step, error) {
		ring := new(core.Keyring)
		ring.Trust(issuer, keys...)
		return explainWith(ctx, token, verifier.Config{Audiences: []string{audience}, Keys: ring})
	}
	opened, steps, err := explain("", audience)
	if opened != nil { // the keys have vouched for the names in it
		opened, steps, err = explain(opened.Claims.Issuer, cmp.Or(audience, firstAudience(opened)))
	}
	return newVerdict(opened, steps), err
}

func firstAudience(token *core.Token) string {
	return append(slices.Clone(token.Claims.Audience), Audience)[0]
}

func explainWith(ctx context.Context, token []byte, config verifier.Config) (*core.Token, []verifier.Step, error) {
	config.Decoders = append([]core.Decoder{jwt.Codec{}, cwt.Codec{}}, config.Decoders...)
	v, err := verifier.New(config)
	if err != nil {
		return nil, nil, err
	}
	opened, steps := v.Explain(ctx, token)
	return opened, steps, nil
}

type verification struct {
	Token    []byte
	Audience string
}

func (f *directory) verifyToken(ctx context.Context, wanted verification) (Verdict, error) {
	// Another node may just have revoked the token, or made its key. If this node is cut off, the checks say so.
	_ = f.store.CatchUp()
	audience, resources, err := wanted.Audience, []*core.Resource(nil), error(nil)
	if audience == "" {
		if resources, err = f.store.Resources(ctx); err != nil {
			return Verdict{}, err
		}
		audience = Audience
		// This only finds the audience, whose own keys must then open the token.
		if opened, _, _ := f.explainAs(ctx, wanted.Token, &core.Resource{Audience: Audience}, resources...); opened != nil &&
			slices.ContainsFunc(resources, func(r *core.Resource) bool { return r.Audience == firstAudience(opened) }) {
			audience = firstAudience(opened)
		}
	}
	if audience == Audience {
		c, err := f.cores()
		if err != nil {
			return Verdict{}, err
		}
		return newVerdict(c.verifier.Explain(ctx, wanted.Token)), nil
	}
	resource, err := f.store.Resource(ctx, audience)
	if err != nil {
		return Verdict{}, err
	}
	opened, steps, err := f.explainAs(ctx, wanted.Token, resource, resource)
	return newVerdict(opened, steps), err
}

func (f *directory) explainAs(ctx context.Context, token []byte, resource *core.Resource, sharing ...*core.Resource) (*core.Token, []verifier.Step, error) {
	as, err := f.issuer()
	if err != nil {
		return nil, nil, err
	}
	ring := new(core.Keyring)
	ring.Trust(f.addresses.Issuer, slices.DeleteFunc(f.own.TokenKeys(), (*core.Key).IsSecret)...)
	for _, other := range sharing {
		ring.Trust(f.addresses.Issuer, other.SharedKeys.Valid(f.now())...)
	}
	return explainWith(ctx, token, verifier.Config{
		Audiences:         []string{resource.Audience},
		Keys:              ring,
		Decoders:          []core.Decoder{f.references()},
		Revocations:       as,
		AllowBearer:       resource.AllowBearer,
		RequireEncryption: resource.Encrypt,
		MaxTokenBytes:     f.config.Limits.TokenBytes,
		Now:               f.now,
	})
}
