package store

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

var references = expiring[claimsRecord]{
	table:    table[claimsRecord]{bucket: "references", noun: "reference token"},
	perOwner: 10_000,
}

type claimsRecord struct {
	Subject     string     `json:"sub"`
	ClientID    string     `json:"client_id"`
	Audience    []string   `json:"aud"`
	Scope       core.Scope `json:"scope"`
	ID          string     `json:"jti"`
	IssuedAt    time.Time  `json:"iat"`
	NotBefore   time.Time  `json:"nbf,omitzero"`
	Expires     time.Time  `json:"exp"`
	ClientNonce []byte     `json:"cnonce,omitempty"`

	Key                   *keyRecord `json:"key,omitempty"`
	JWKThumbprint         []byte     `json:"jkt,omitempty"`
	COSEThumbprint        []byte     `json:"ckt,omitempty"`
	CertificateThumbprint []byte     `json:"x5t,omitempty"`
	KeyID                 string     `json:"kid,omitempty"`
	KeySetURL             string     `json:"jku,omitempty"`
	BoundClientID         string     `json:"cid,omitempty"`
	DistinguishedName     string     `json:"dn,omitempty"`

	Registered    bool         `json:"registered,omitempty"`
	SubjectIssuer string       `json:"idp,omitempty"`
	Actors        []core.Actor `json:"act,omitempty"`
	MayAct        core.Actor   `json:"may_act,omitzero"`
	Sources       []string     `json:"src,omitempty"`
}

func thumbprintBytes(thumbprint *core.Thumbprint) []byte {
	if thumbprint == nil {
		return nil
	}
	return thumbprint[:]
}

func thumbprintOf(stored []byte) *core.Thumbprint {
	if stored == nil {
		return nil
	}
	thumbprint := new(core.Thumbprint)
	copy(thumbprint[:], stored)
	return thumbprint
}

// SaveReference implements core.ReferenceStore. It keeps no issuer, so that tokens outlive a change of URL.
func (s *Store) SaveReference(_ context.Context, hash [sha256.Size]byte, claims *core.Claims) error {
	var convert keyConverter
	cnf := &claims.Confirmation
	record := &claimsRecord{
		Subject:               claims.Subject,
		ClientID:              claims.ClientID,
		Audience:              claims.Audience,
		Scope:                 claims.Scope,
		ID:                    claims.ID,
		IssuedAt:              claims.IssuedAt,
		NotBefore:             claims.NotBefore,
		Expires:               claims.Expires,
		ClientNonce:           claims.ClientNonce,
		Key:                   convert.record(cnf.Key),
		JWKThumbprint:         thumbprintBytes(cnf.JWKThumbprint),
		COSEThumbprint:        thumbprintBytes(cnf.COSEThumbprint),
		CertificateThumbprint: thumbprintBytes(cnf.CertificateThumbprint),
		KeyID:                 cnf.KeyID,
		KeySetURL:             cnf.KeySetURL,
		BoundClientID:         cnf.ClientID,
		DistinguishedName:     cnf.DistinguishedName,
		Registered:            claims.Registered,
		SubjectIssuer:         claims.SubjectIssuer,
		Actors:                claims.Actors,
		MayAct:                claims.MayAct,
		Sources:               claims.Sources,
	}
	if convert.err != nil {
		return convert.err
	}
	return s.swap(func(tx transaction) error {
		held := retention{claims.Family(), claims.Expires}
		_, err := references.add(s, tx, b64.Encode(hash[:]), record, held, claims.IssuedAt)
		return err
	})
}

// Reference implements core.ReferenceStore.
func (s *Store) Reference(_ context.Context, hash [sha256.Size]byte) (*core.Claims, error) {
	r, err := references.read(s, b64.Encode(hash[:]))
	if err != nil {
		return nil, err
	}
	var convert keyConverter
	claims := &core.Claims{
		Subject:     r.Subject,
		ClientID:    r.ClientID,
		Audience:    r.Audience,
		Scope:       r.Scope,
		ID:          r.ID,
		IssuedAt:    r.IssuedAt,
		NotBefore:   r.NotBefore,
		Expires:     r.Expires,
		ClientNonce: r.ClientNonce,
		Registered:  r.Registered,
		Provenance:  core.Provenance{SubjectIssuer: r.SubjectIssuer, Actors: r.Actors, MayAct: r.MayAct},
		Sources:     r.Sources,
		Confirmation: core.Confirmation{
			Key:                   convert.key(r.Key),
			JWKThumbprint:         thumbprintOf(r.JWKThumbprint),
			COSEThumbprint:        thumbprintOf(r.COSEThumbprint),
			CertificateThumbprint: thumbprintOf(r.CertificateThumbprint),
			KeyID:                 r.KeyID,
			KeySetURL:             r.KeySetURL,
			ClientID:              r.BoundClientID,
			DistinguishedName:     r.DistinguishedName,
		},
	}
	return claims, convert.err
}
