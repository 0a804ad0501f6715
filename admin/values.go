package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/issuer"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// This file checks the values that several kinds of registration have.

// checkAllowances also merges those for one audience.
func (s *service) checkAllowances(ctx context.Context, wanted []core.Allowance) ([]core.Allowance, error) {
	if len(wanted) == 0 {
		return nil, errors.New("at least one audience must be allowed")
	}
	var merged []core.Allowance
	for _, allowance := range wanted {
		if err := s.checkAllowance(ctx, allowance); err != nil {
			return nil, err
		}
		index := slices.IndexFunc(merged, func(a core.Allowance) bool { return a.Audience == allowance.Audience })
		if index < 0 {
			index = len(merged)
			merged = append(merged, core.Allowance{Audience: allowance.Audience})
		}
		scope, err := core.ParseScope(slices.Concat(merged[index].Scope, allowance.Scope).String())
		if err != nil {
			return nil, err
		}
		merged[index].Scope = scope
	}
	return merged, nil
}

func (s *service) checkAllowance(ctx context.Context, allowance core.Allowance) error {
	if err := s.checkAudience(ctx, allowance.Audience); err != nil {
		return err
	}
	isNoWord := func(scope string) bool { return scope == "" || strings.Contains(scope, " ") }
	if len(allowance.Scope) == 0 || slices.ContainsFunc(allowance.Scope, isNoWord) {
		return fmt.Errorf("audience %q needs one or more scopes, each a word without spaces", allowance.Audience)
	}
	return allowance.Scope.CheckRights()
}

func (s *service) checkAudience(ctx context.Context, audience string) error {
	if audience == config.Audience {
		return nil
	}
	_, err := s.Store.Resource(ctx, audience)
	if errors.Is(err, core.ErrNotFound) {
		const format = "audience %q is not registered; add it as a resource first, or use %q for this node"
		return fmt.Errorf(format, audience, config.Audience)
	}
	return err
}

// checkOptional accepts an empty value, or one of the choices.
func checkOptional[T ~string](name string, value T, choices []T) error {
	if value == "" {
		return nil
	}
	return config.CheckChoice(name, value, choices)
}

func checkEncoding(format core.Format, profile core.Profile) error {
	return errors.Join(
		checkOptional("the format", format, []core.Format{core.JWT, core.CWT, core.Reference}),
		checkOptional("the profile", profile, core.Profiles()),
	)
}

// parseGrants returns the full names, sorted and without repeats.
func parseGrants(names []core.GrantType) ([]core.GrantType, error) {
	var grants []core.GrantType
	for _, name := range names {
		grant, err := issuer.ParseGrant(name)
		if err != nil {
			return nil, err
		}
		grants = append(grants, grant)
	}
	slices.Sort(grants)
	return slices.Compact(grants), nil
}

// parsePublicKey returns nil for no JWK. It drops a private half, which the node must not keep.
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
