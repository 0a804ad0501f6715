package admin

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A Verdict says step by step why a token passes or fails.
// It says nothing of who holds the token's key, so it must not grant access.
type Verdict struct {
	Valid bool            `json:"valid"`
	Steps []verifier.Step `json:"steps"`
	// The rest is set if the token's signature or encryption is valid.
	Format   core.Format `json:"format,omitempty"`
	Issuer   string      `json:"iss,omitempty"`
	Subject  string      `json:"sub,omitempty"`
	ClientID string      `json:"client_id,omitempty"`
	Audience []string    `json:"aud,omitempty"`
	Scope    string      `json:"scope,omitempty"`
	ID       string      `json:"jti,omitempty"`
	Expires  time.Time   `json:"expires,omitzero"`
}

// Verify checks a token as the resource server audience would, and whether it has been
// revoked. An empty audience selects the token's own. It needs no running node.
func (a *Admin) Verify(ctx context.Context, token []byte, audience string) (Verdict, error) {
	return verifyToken.call(ctx, a, verification{Token: token, Audience: audience})
}

// VerifyWithKeys is [Admin.Verify] without a state directory, and so knows of no revocation.
// The keys are the issuer's public ones, and those that it shares with the audience.
func VerifyWithKeys(ctx context.Context, token []byte, audience string, keys ...*core.Key) (Verdict, error) {
	verifierFor := func(issuerURL, audience string) (*verifier.Verifier, error) {
		ring := new(core.Keyring)
		ring.Trust(issuerURL, keys...)
		return newVerifier(verifier.Config{Audiences: []string{audience}, Keys: ring})
	}
	// The first run only opens the token. The keys have then vouched for the names in it.
	v, err := verifierFor("", audience)
	if err != nil {
		return Verdict{}, err
	}
	opened, steps := v.Explain(ctx, token)
	if opened == nil {
		return Verdict{Steps: steps}, nil
	}
	v, err = verifierFor(opened.Claims.Issuer, cmp.Or(audience, firstAudience(opened.Claims.Audience)))
	if err != nil {
		return Verdict{}, err
	}
	return newVerdict(v.Explain(ctx, token)), nil
}

// newVerifier adds the decoders of JWTs and CWTs.
func newVerifier(settings verifier.Config) (*verifier.Verifier, error) {
	settings.Decoders = append([]core.Decoder{jwt.Codec{}, cwt.Codec{}}, settings.Decoders...)
	return verifier.New(settings)
}

func newVerdict(token *core.Token, steps []verifier.Step) Verdict {
	if token == nil {
		return Verdict{Steps: steps}
	}
	claims := &token.Claims
	return Verdict{
		Valid:    !slices.ContainsFunc(steps, func(step verifier.Step) bool { return step.Problem != "" }),
		Steps:    steps,
		Format:   token.Format,
		Issuer:   token.ProtectedBy,
		Subject:  claims.Subject,
		ClientID: claims.ClientID,
		Audience: claims.Audience,
		Scope:    claims.Scope.String(),
		ID:       claims.ID,
		Expires:  claims.Expires.UTC(),
	}
}

func firstAudience(audiences []string) string {
	if len(audiences) == 0 {
		return config.Audience
	}
	return audiences[0]
}

type verification struct {
	Token    []byte
	Audience string
}

func (s *service) verifyToken(ctx context.Context, wanted verification) (_ Verdict, err error) {
	// Another node may just have revoked the token, or made its key. If this node is cut off, the checks say so.
	_ = s.Store.CatchUp()
	audience := wanted.Audience
	if audience == "" {
		audience, err = s.findAudience(ctx, wanted.Token)
		if err != nil {
			return Verdict{}, err
		}
	}
	if audience == config.Audience {
		cores, err := s.cores()
		if err != nil {
			return Verdict{}, err
		}
		return newVerdict(cores.Verifier.Explain(ctx, wanted.Token)), nil
	}
	resource, err := s.Store.Resource(ctx, audience)
	if err != nil {
		return Verdict{}, err
	}
	return s.explainAs(ctx, wanted.Token, resource, resource)
}

// findAudience opens a token with the keys of all resources, only to learn which of them it is for.
// That resource's own keys must then open it again. The answer for any other token is the node itself.
func (s *service) findAudience(ctx context.Context, token []byte) (string, error) {
	resources, err := s.Store.Resources(ctx)
	if err != nil {
		return "", err
	}
	verdict, err := s.explainAs(ctx, token, &core.Resource{Audience: config.Audience}, resources...)
	if err != nil {
		return "", err
	}
	named := firstAudience(verdict.Audience)
	if slices.ContainsFunc(resources, func(resource *core.Resource) bool { return resource.Audience == named }) {
		return named, nil
	}
	return config.Audience, nil
}

// explainAs checks a token as resource would, with the node's public keys and the shared keys of sharing.
func (s *service) explainAs(
	ctx context.Context, token []byte, resource *core.Resource, sharing ...*core.Resource,
) (Verdict, error) {
	as, err := s.issuer()
	if err != nil {
		return Verdict{}, err
	}
	issuerURL := s.addresses().Issuer
	ring := new(core.Keyring)
	ring.Trust(issuerURL, slices.DeleteFunc(s.Keys.TokenKeys(), (*core.Key).IsSecret)...)
	for _, other := range sharing {
		ring.Trust(issuerURL, other.SharedKeys.Valid(s.Now())...)
	}
	v, err := newVerifier(verifier.Config{
		Audiences:         []string{resource.Audience},
		Keys:              ring,
		Decoders:          []core.Decoder{s.References(issuerURL)},
		Revocations:       as,
		AllowBearer:       resource.AllowBearer,
		RequireEncryption: resource.Encrypt,
		MaxTokenBytes:     s.Config.Limits.TokenBytes,
		Now:               s.Now,
	})
	if err != nil {
		return Verdict{}, err
	}
	return newVerdict(v.Explain(ctx, token)), nil
}
