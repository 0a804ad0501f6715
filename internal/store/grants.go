package store

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

var (
	grants = expiring[grantRecord]{
		table:    table[grantRecord]{bucket: "grants", noun: "grant"},
		perOwner: 10_000,
	}
	// consumedAssertions are named by a hash, since their issuers choose their IDs.
	consumedAssertions = expiring[struct{}]{
		table:    table[struct{}]{bucket: "spent_assertions", noun: "assertion"},
		perOwner: 100_000,
	}
)

// Anybody can start a request in a public client's name, so requests that wait for a person
// have quotas of their own. The first undecidedPerClient are open to any sender. When those
// are taken, each network address can still have a few, out of a larger reserve. So an
// attacker needs a thousand addresses to lock the client out.
const (
	undecidedPerClient = 1000
	reservedPerOrigin  = 10
	reservedPerClient  = 10_000
)

// reservedRequests only counts how much of each client's reserve is in use.
var reservedRequests = expiring[struct{}]{
	table:    table[struct{}]{bucket: "reserved_requests", noun: "waiting request"},
	perOwner: reservedPerClient,
}

type grantRecord struct {
	Version    uint64          `json:"version"`
	State      core.GrantState `json:"state"`
	Secret     []byte          `json:"secret"`
	Person     string          `json:"person,omitempty"`
	PersonSeed []byte          `json:"person_seed,omitempty"`
	Deadline   time.Time       `json:"deadline"`
	KeepUntil  time.Time       `json:"keep_until"`

	ClientID        string            `json:"client_id"`
	ClientSeed      []byte            `json:"client_seed"`
	Allowed         []allowanceRecord `json:"allowed"`
	RedirectURI     string            `json:"redirect_uri,omitempty"`
	RedirectImplied bool              `json:"redirect_implied,omitempty"`
	ClientState     string            `json:"client_state,omitempty"`
	Challenge       string            `json:"code_challenge,omitempty"`
	DPoPKey         string            `json:"dpop_jkt,omitempty"`
	ClientKey       *keyRecord        `json:"cjk,omitempty"`
	UserCode        string            `json:"user_code,omitempty"`
	Disclosure      *disclosureRecord `json:"disclosure,omitempty"`

	BoundFrom        uint32         `json:"bound_from,omitempty"`
	Generation       uint32         `json:"generation,omitempty"`
	Rotated          time.Time      `json:"rotated,omitzero"`
	Audience         string         `json:"aud,omitempty"`
	BoundKey         *keyRecord     `json:"bound_key,omitempty"`
	BoundThumbprint  []byte         `json:"bound_jkt,omitempty"`
	BoundDPoPKey     []byte         `json:"bound_dpop,omitempty"`
	BoundCertificate []byte         `json:"bound_x5t,omitempty"`
	Issued           []issuedRecord `json:"issued,omitempty"`
}

type issuedRecord struct {
	ID        string `json:"jti"`
	Exchanged bool   `json:"exchanged,omitempty"`
	revocationRecord
}

type disclosureRecord struct {
	Refresh bool              `json:"refresh,omitempty"`
	Onward  []allowanceRecord `json:"onward,omitempty"`
}

func newGrantRecord(g *core.Grant) (*grantRecord, error) {
	var convert keyConverter
	terms := &g.Terms
	bound := &g.Binding
	record := &grantRecord{
		Version:          g.Version + 1,
		State:            g.State,
		Secret:           g.Secret,
		Person:           g.Person.Name,
		PersonSeed:       g.Person.Seed,
		Deadline:         g.Deadline,
		KeepUntil:        g.KeepUntil,
		ClientID:         terms.ClientID,
		ClientSeed:       terms.ClientSeed,
		Allowed:          allowanceRecords(terms.Allowed),
		RedirectURI:      terms.RedirectURI,
		RedirectImplied:  terms.RedirectImplied,
		ClientState:      terms.State,
		Challenge:        terms.Challenge,
		DPoPKey:          terms.DPoPKey,
		ClientKey:        convert.record(terms.Key),
		UserCode:         terms.UserCode,
		Generation:       g.Generation,
		BoundFrom:        g.BoundFrom,
		Rotated:          g.Rotated,
		Audience:         g.Audience,
		BoundKey:         convert.record(bound.Key),
		BoundThumbprint:  thumbprintBytes(bound.Thumbprint),
		BoundDPoPKey:     thumbprintBytes(bound.DPoPKey),
		BoundCertificate: thumbprintBytes(bound.Certificate),
	}
	for _, token := range g.Issued {
		record.Issued = append(record.Issued, issuedRecord{token.ID, token.Exchanged, *newRevocationRecord(token)})
	}
	if told := terms.Disclosure; told != nil {
		record.Disclosure = &disclosureRecord{Refresh: told.Refresh, Onward: allowanceRecords(told.Onward)}
	}
	return record, convert.err
}

func (r *grantRecord) grant(id string) (*core.Grant, error) {
	var convert keyConverter
	grant := &core.Grant{
		ID:         id,
		Version:    r.Version,
		State:      r.State,
		Secret:     r.Secret,
		Person:     core.Person{Name: r.Person, Seed: r.PersonSeed},
		Deadline:   r.Deadline,
		KeepUntil:  r.KeepUntil,
		Generation: r.Generation,
		BoundFrom:  r.BoundFrom,
		Rotated:    r.Rotated,
		Audience:   r.Audience,
		Terms: core.Terms{
			ClientID:        r.ClientID,
			ClientSeed:      r.ClientSeed,
			Allowed:         allowancesOf(r.Allowed),
			RedirectURI:     r.RedirectURI,
			RedirectImplied: r.RedirectImplied,
			State:           r.ClientState,
			Challenge:       r.Challenge,
			DPoPKey:         r.DPoPKey,
			Key:             convert.key(r.ClientKey),
			UserCode:        r.UserCode,
		},
		Binding: core.GrantBinding{
			Key:         convert.key(r.BoundKey),
			Thumbprint:  thumbprintOf(r.BoundThumbprint),
			DPoPKey:     thumbprintOf(r.BoundDPoPKey),
			Certificate: thumbprintOf(r.BoundCertificate),
		},
	}
	for _, issued := range r.Issued {
		token := issued.revocation(issued.ID)
		token.Exchanged = issued.Exchanged
		grant.Issued = append(grant.Issued, token)
	}
	if told := r.Disclosure; told != nil {
		grant.Terms.Disclosure = &core.Disclosure{Refresh: told.Refresh, Onward: allowancesOf(told.Onward)}
	}
	return grant, convert.err
}

func personAsOwner(name string) string { return "person " + name }

// Grant implements core.GrantStore.
func (s *Store) Grant(_ context.Context, id string) (*core.Grant, error) {
	record, err := grants.read(s, id)
	if err != nil {
		return nil, err
	}
	return record.grant(id)
}

// SaveGrant implements core.GrantStore.
func (s *Store) SaveGrant(_ context.Context, now time.Time, grant *core.Grant) error {
	record, err := newGrantRecord(grant)
	if err != nil {
		return err
	}
	return s.swap(func(tx transaction) error {
		old, err := s.dropGrantVersion(tx, grant)
		if err != nil {
			return err
		}
		owner, quota := record.owner()
		// A full quota must not keep a grant from being refreshed or ended.
		keepsOwner := old != nil && old.Person == record.Person
		if grant.State == core.GrantEnded || keepsOwner {
			quota = noQuota
		}
		_, err = grants.withQuota(quota).add(s, tx, grant.ID, record, retention{owner, grant.KeepUntil}, now)
		isFull := err != nil && core.AsError(err).Reason == core.QuotaFull
		if isFull && grant.Origin != "" {
			return s.addToReserve(tx, grant, record, now)
		}
		return err
	})
}

// addToReserve stores a grant whose owner's quota is full. The grant counts against
// the owner's reserve, and against the share of the address that it came from.
func (s *Store) addToReserve(tx transaction, grant *core.Grant, record *grantRecord, now time.Time) error {
	owner, _ := record.owner()
	ofOwner := retention{owner, grant.KeepUntil}
	if _, err := reservedRequests.add(s, tx, secret.Text(12), &struct{}{}, ofOwner, now); err != nil {
		return err
	}
	ofOrigin := retention{owner + " from " + grant.Origin, grant.KeepUntil}
	reserve := grants.withQuota(reservedPerOrigin)
	reserve.noun = "waiting request"
	_, err := reserve.add(s, tx, grant.ID, record, ofOrigin, now)
	return err
}

// dropGrantVersion removes and returns the stored version that grant replaces, or nil for a new
// grant. If another version is stored, the error is core.ErrConflict.
func (s *Store) dropGrantVersion(tx transaction, grant *core.Grant) (*grantRecord, error) {
	old, err := grants.get(s, tx, grant.ID)
	switch {
	case errors.Is(err, core.ErrNotFound) && grant.Version == 0:
		return nil, nil
	case errors.Is(err, core.ErrNotFound):
		return nil, core.ErrConflict
	case err != nil:
		return nil, err
	case old.Version != grant.Version:
		return nil, core.ErrConflict
	}
	return old, grants.drop(tx, grant.ID, old.KeepUntil)
}

func (r *grantRecord) owner() (name string, quota uint64) {
	if r.Person == "" {
		return "client " + r.ClientID, undecidedPerClient
	}
	return personAsOwner(r.Person), grants.perOwner
}

// GrantsOf implements core.GrantStore.
func (s *Store) GrantsOf(_ context.Context, person string) (ids []string, err error) {
	err = s.view(func(tx transaction) error {
		ids = tx.namesOf(grants.bucket, personAsOwner(person))
		return nil
	})
	return ids, err
}

func assertionName(issuer, id string) string {
	hash := sha256.Sum256(fmt.Appendf(nil, "%d %s%s", len(issuer), issuer, id))
	return b64.Encode(hash[:18])
}

// Spend implements core.GrantStore.
func (s *Store) Spend(_ context.Context, now time.Time, issuer, id string, expires time.Time) error {
	err := s.swap(func(tx transaction) error {
		held := retention{issuer, expires}
		_, err := consumedAssertions.add(s, tx, assertionName(issuer, id), &struct{}{}, held, now)
		return err
	})
	if errors.Is(err, ErrExists) {
		return core.ErrConflict
	}
	return err
}

// Spent implements core.GrantStore.
func (s *Store) Spent(_ context.Context, issuer, id string) (bool, error) {
	_, err := consumedAssertions.read(s, assertionName(issuer, id))
	if errors.Is(err, core.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, nil
}
