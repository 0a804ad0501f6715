package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/config"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A TrustedIssuer is an outside party whose assertions earn tokens, and whose
// software statements let clients register. Issuer, Allow and a key or a URL are required.
type TrustedIssuer struct {
	Issuer string `json:"issuer"`
	// Allow is the most that its subjects and its software may get.
	Allow []core.Allowance `json:"allow"`
	// Keys are public JWKs.
	Keys      []json.RawMessage `json:"keys,omitempty"`
	KeySetURL string            `json:"jwks_uri,omitempty"`
	// Aliases are the audiences by which it addresses this node, beside the node's own URLs.
	Aliases []string `json:"aliases,omitempty"`
	// Only, if set, is all that it is trusted for.
	Only core.TrustPurpose `json:"only,omitempty"`
	// Subjects are patterns for the only subjects that it may vouch for. A star matches any run of
	// characters. Without any, an issuer that serves many customers can vouch for all their subjects.
	Subjects []string `json:"subjects,omitempty"`
	// Reusable lets one of its JWTs be used any number of times until it expires.
	Reusable bool `json:"reusable,omitempty"`
	// Grants are what its software statements may register for, beside authorization_code.
	Grants []core.GrantType `json:"grant_types,omitempty"`
}

// AddTrustedIssuer registers an outside issuer. If it is already there, the error is [ErrExists].
func (a *Admin) AddTrustedIssuer(ctx context.Context, trusted TrustedIssuer) error {
	return addTrust.do(ctx, a, trusted)
}

// TrustedIssuers lists the outside issuers by name.
func (a *Admin) TrustedIssuers(ctx context.Context) ([]TrustedIssuer, error) {
	return listTrust.call(ctx, a, none{})
}

// RemoveTrustedIssuer deletes an outside issuer. The tokens and the clients that it has led to stay.
func (a *Admin) RemoveTrustedIssuer(ctx context.Context, issuer string) error {
	return removeTrust.do(ctx, a, issuer)
}

func (s *service) addTrust(ctx context.Context, wanted TrustedIssuer) (none, error) {
	if err := s.checkTrustedIssuer(wanted); err != nil {
		return none{}, err
	}
	allowed, allowErr := s.checkAllowances(ctx, wanted.Allow)
	grants, grantsErr := parseGrants(wanted.Grants)
	keys, keysErr := parseSigningKeys(wanted.Keys)
	if err := errors.Join(allowErr, grantsErr, keysErr, s.checkKeySetURL(wanted.KeySetURL)); err != nil {
		return none{}, err
	}
	return none{}, s.Store.AddTrustedIssuer(ctx, &core.TrustedIssuer{
		Name:      wanted.Issuer,
		Keys:      keys,
		KeySetURL: wanted.KeySetURL,
		Allowed:   allowed,
		Aliases:   wanted.Aliases,
		Only:      wanted.Only,
		Subjects:  wanted.Subjects,
		Reusable:  wanted.Reusable,
		Grants:    grants,
	})
}

func (s *service) checkTrustedIssuer(wanted TrustedIssuer) error {
	const maxNameBytes = 512
	name := wanted.Issuer
	isUnprintable := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }
	switch {
	case name == "" || len(name) > maxNameBytes || strings.ContainsFunc(name, isUnprintable):
		const problem = "the issuer %.80q must be 1 to %d bytes of printable text, without spaces"
		return fmt.Errorf(problem, name, maxNameBytes)
	case config.SameURL(name, s.addresses().Issuer):
		return fmt.Errorf("%s is this node itself", name)
	case len(wanted.Keys) == 0 && wanted.KeySetURL == "":
		return errors.New("an issuer needs a key, or the URL of its JWK Set")
	case slices.Contains(wanted.Aliases, ""):
		return errors.New("an alias must not be empty")
	case slices.Contains(wanted.Subjects, ""):
		return errors.New("a subject pattern must not be empty")
	case len(wanted.Grants) > 0 && wanted.Only != "" && wanted.Only != core.ForStatements:
		return fmt.Errorf("grants are for software statements, and the issuer is trusted only for %s", wanted.Only)
	}
	purposes := []core.TrustPurpose{core.ForAssertions, core.ForClients, core.ForStatements}
	return checkOptional("the purpose", wanted.Only, purposes)
}

func parseSigningKeys(jwks []json.RawMessage) ([]*core.Key, error) {
	var keys []*core.Key
	for _, jwk := range jwks {
		key, err := parseSigningKey(jwk)
		if err != nil {
			return nil, err
		}
		if key == nil {
			return nil, errors.New("a key is empty")
		}
		keys = append(keys, key)
	}
	return keys, nil
}

func (s *service) listTrust(ctx context.Context, _ none) ([]TrustedIssuer, error) {
	stored, err := s.Store.TrustedIssuers(ctx)
	if err != nil {
		return nil, err
	}
	issuers := make([]TrustedIssuer, len(stored))
	for i, trusted := range stored {
		issuers[i], err = describeTrust(trusted)
		if err != nil {
			return nil, err
		}
	}
	return issuers, nil
}

func describeTrust(trusted *core.TrustedIssuer) (TrustedIssuer, error) {
	var keys []json.RawMessage
	for _, key := range trusted.Keys {
		jwk, err := jwt.MarshalKey(key)
		if err != nil {
			return TrustedIssuer{}, err
		}
		keys = append(keys, jwk)
	}
	return TrustedIssuer{
		Issuer:    trusted.Name,
		Allow:     trusted.Allowed,
		Keys:      keys,
		KeySetURL: trusted.KeySetURL,
		Aliases:   trusted.Aliases,
		Only:      trusted.Only,
		Subjects:  trusted.Subjects,
		Reusable:  trusted.Reusable,
		Grants:    trusted.Grants,
	}, nil
}

func (s *service) removeTrust(ctx context.Context, issuer string) (none, error) {
	return none{}, s.Store.RemoveTrustedIssuer(ctx, issuer)
}
