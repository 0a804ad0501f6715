package edgeauth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/edgeauth/edgeauth/core"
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
}

// AddTrustedIssuer registers an outside issuer. If it is already there, the error is [ErrExists].
func (a *Admin) AddTrustedIssuer(ctx context.Context, trusted TrustedIssuer) error {
	_, err := addTrustedIssuer.call(ctx, a, trusted)
	return err
}

// TrustedIssuers lists the outside issuers by name.
func (a *Admin) TrustedIssuers(ctx context.Context) ([]TrustedIssuer, error) {
	return listTrustedIssuers.call(ctx, a, none{})
}

// RemoveTrustedIssuer deletes an outside issuer. The tokens and the clients that it has led to stay.
func (a *Admin) RemoveTrustedIssuer(ctx context.Context, issuer string) error {
	_, err := removeTrustedIssuer.call(ctx, a, issuer)
	return err
}

func (f *folder) addTrustedIssuer(ctx context.Context, wanted TrustedIssuer) (_ none, err error) {
	const mostBytes = 512
	switch name := wanted.Issuer; {
	case name == "" || len(name) > mostBytes || strings.ContainsFunc(name, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return none{}, fmt.Errorf("the issuer %.80q must be 1 to %d bytes of printable text, without spaces", name, mostBytes)
	case isIssuerURL(name, f.addresses.Issuer):
		return none{}, fmt.Errorf("%s is this node itself", name)
	case len(wanted.Keys) == 0 && wanted.KeySetURL == "":
		return none{}, errors.New("an issuer needs a key, or the URL of its JWK Set")
	case slices.Contains(wanted.Aliases, ""):
		return none{}, errors.New("an alias must not be empty")
	}
	trusted := &core.TrustedIssuer{Name: wanted.Issuer, KeySetURL: wanted.KeySetURL, Aliases: wanted.Aliases, Only: wanted.Only}
	trusted.Allowed, err = f.checkAllowances(ctx, wanted.Allow)
	for _, jwk := range wanted.Keys {
		key, keyErr := parseSigningKey(jwk)
		if key == nil && keyErr == nil {
			keyErr = errors.New("a key is empty")
		}
		trusted.Keys, err = append(trusted.Keys, key), errors.Join(err, keyErr)
	}
	err = errors.Join(err, f.checkKeySetURL(wanted.KeySetURL), checkOptional("the purpose", wanted.Only, []core.TrustPurpose{core.ForAssertions, core.ForStatements}))
	if err != nil {
		return none{}, err
	}
	return none{}, f.store.AddTrustedIssuer(ctx, trusted)
}

func (f *folder) listTrustedIssuers(ctx context.Context, _ none) ([]TrustedIssuer, error) {
	stored, err := f.store.TrustedIssuers(ctx)
	if err != nil {
		return nil, err
	}
	issuers := make([]TrustedIssuer, len(stored))
	for i, t := range stored {
		issuers[i] = TrustedIssuer{Issuer: t.Name, Allow: t.Allowed, KeySetURL: t.KeySetURL, Aliases: t.Aliases, Only: t.Only}
		for _, key := range t.Keys {
			jwk, keyErr := jwt.MarshalKey(key)
			issuers[i].Keys, err = append(issuers[i].Keys, jwk), errors.Join(err, keyErr)
		}
	}
	return issuers, err
}

func (f *folder) removeTrustedIssuer(ctx context.Context, issuer string) (none, error) {
	return none{}, f.store.RemoveTrustedIssuer(ctx, issuer)
}
