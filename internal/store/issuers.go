package store

import (
	"context"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
)

var trustedIssuers = table[issuerRecord]{bucket: "trusted_issuers", noun: "trusted issuer"}

type issuerRecord struct {
	Keys      []*keyRecord      `json:"keys,omitempty"`
	KeySetURL string            `json:"jwks_uri,omitempty"`
	Allowed   []allowanceRecord `json:"allowed"`
	Aliases   []string          `json:"aliases,omitempty"`
	Only      core.TrustPurpose `json:"only,omitempty"`
	Subjects  []string          `json:"subjects,omitempty"`
	Reusable  bool              `json:"reusable,omitempty"`
	Grants    []core.GrantType  `json:"grants,omitempty"`
}

func (r *issuerRecord) issuer(name string) (*core.TrustedIssuer, error) {
	var convert keyConverter
	trusted := &core.TrustedIssuer{
		Name:      name,
		Keys:      convert.keys(r.Keys),
		KeySetURL: r.KeySetURL,
		Allowed:   allowancesOf(r.Allowed),
		Aliases:   r.Aliases,
		Only:      r.Only,
		Subjects:  r.Subjects,
		Reusable:  r.Reusable,
		Grants:    r.Grants,
	}
	return trusted, convert.err
}

// AddTrustedIssuer stores a new outside issuer.
func (s *Store) AddTrustedIssuer(_ context.Context, trusted *core.TrustedIssuer) error {
	var convert keyConverter
	record := &issuerRecord{
		Keys:      convert.records(trusted.Keys),
		KeySetURL: trusted.KeySetURL,
		Allowed:   allowanceRecords(trusted.Allowed),
		Aliases:   trusted.Aliases,
		Only:      trusted.Only,
		Subjects:  trusted.Subjects,
		Reusable:  trusted.Reusable,
		Grants:    trusted.Grants,
	}
	if convert.err != nil {
		return convert.err
	}
	if len(trusted.Subjects) > 0 || len(trusted.Grants) > 0 {
		if _, err := trustedIssuers.read(s, trusted.Name); err == nil { // so that a refusal changes nothing
			return fmt.Errorf("%s %q %w", trustedIssuers.noun, trusted.Name, ErrExists)
		}
		if err := s.raiseVersion(limitedTrustVersion); err != nil {
			return err
		}
	}
	return s.update(func(tx transaction) error { return trustedIssuers.insert(s, tx, trusted.Name, record) })
}

// TrustedIssuer implements core.TrustSource.
func (s *Store) TrustedIssuer(_ context.Context, name string) (*core.TrustedIssuer, error) {
	return find(s, trustedIssuers, name, (*issuerRecord).issuer)
}

// TrustedIssuers lists the outside issuers by name.
func (s *Store) TrustedIssuers(context.Context) ([]*core.TrustedIssuer, error) {
	return list(s, trustedIssuers, (*issuerRecord).issuer)
}

// RemoveTrustedIssuer deletes an outside issuer.
func (s *Store) RemoveTrustedIssuer(_ context.Context, name string) error {
	return s.update(func(tx transaction) error { return trustedIssuers.remove(tx, name) })
}
