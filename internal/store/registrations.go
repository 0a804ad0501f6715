package store

import (
	"bytes"
	"context"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

var enrolments = expiring[enrolmentRecord]{
	table:    table[enrolmentRecord]{bucket: "enrolments", noun: "initial access token"},
	perOwner: noQuota,
}

const enrolledCounter = "enrolled_clients"

type enrolmentRecord struct {
	Allowed []allowanceRecord `json:"allowed"`
	Grants  []core.GrantType  `json:"grants,omitempty"`
	Uses    int               `json:"uses"`
	Expires time.Time         `json:"expires"`
}

type registrationRecord struct {
	TokenSHA256     []byte            `json:"token_sha256"`
	Issued          time.Time         `json:"issued"`
	Cap             []allowanceRecord `json:"cap"`
	GrantCap        []core.GrantType  `json:"grant_cap,omitempty"`
	Statement       string            `json:"software_statement,omitempty"`
	StatementIssuer string            `json:"statement_issuer,omitempty"`
	KeySet          string            `json:"jwks,omitempty"`
	Contacts        []string          `json:"contacts,omitempty"`
	SoftwareID      string            `json:"software_id,omitempty"`
	SoftwareVersion string            `json:"software_version,omitempty"`
}

func newRegistrationRecord(r *core.Registration) *registrationRecord {
	if r == nil {
		return nil
	}
	return &registrationRecord{
		TokenSHA256:     r.TokenHash[:],
		Issued:          r.Issued,
		Cap:             allowanceRecords(r.Cap),
		GrantCap:        r.GrantCap,
		Statement:       r.Statement,
		StatementIssuer: r.StatementIssuer,
		KeySet:          r.KeySet,
		Contacts:        r.Contacts,
		SoftwareID:      r.SoftwareID,
		SoftwareVersion: r.SoftwareVersion,
	}
}

func (r *registrationRecord) registration() *core.Registration {
	if r == nil {
		return nil
	}
	registration := &core.Registration{
		Issued:          r.Issued,
		Cap:             allowancesOf(r.Cap),
		GrantCap:        r.GrantCap,
		Statement:       r.Statement,
		StatementIssuer: r.StatementIssuer,
		KeySet:          r.KeySet,
		Contacts:        r.Contacts,
		SoftwareID:      r.SoftwareID,
		SoftwareVersion: r.SoftwareVersion,
	}
	copy(registration.TokenHash[:], r.TokenSHA256)
	return registration
}

// AddEnrolment stores what an initial access token permits.
func (s *Store) AddEnrolment(_ context.Context, now time.Time, enrolment *core.Enrolment) error {
	record := &enrolmentRecord{
		Allowed: allowanceRecords(enrolment.Allowed),
		Grants:  enrolment.Grants,
		Uses:    enrolment.Uses,
		Expires: enrolment.Expires,
	}
	held := retention{"operator", enrolment.Expires}
	return s.update(func(tx transaction) error {
		_, err := enrolments.add(s, tx, b64.Encode(enrolment.Hash[:]), record, held, now)
		return err
	})
}

// Enrolment implements core.RegistrationStore.
func (s *Store) Enrolment(_ context.Context, hash core.SecretHash) (*core.Enrolment, error) {
	record, err := enrolments.read(s, b64.Encode(hash[:]))
	if err != nil {
		return nil, err
	}
	return &core.Enrolment{
		Hash:    hash,
		Allowed: allowancesOf(record.Allowed),
		Grants:  record.Grants,
		Uses:    record.Uses,
		Expires: record.Expires,
	}, nil
}

// RemoveEnrolment withdraws an initial access token.
func (s *Store) RemoveEnrolment(_ context.Context, enrolment *core.Enrolment) error {
	return s.update(func(tx transaction) error {
		return enrolments.drop(tx, b64.Encode(enrolment.Hash[:]), enrolment.Expires)
	})
}

// Enrol implements core.RegistrationStore.
func (s *Store) Enrol(ctx context.Context, client *core.Client, enrolment *core.Enrolment, maxClients int) error {
	if err := s.IndexHandles(ctx); err != nil {
		return err
	}
	return s.update(func(tx transaction) error {
		if enrolment != nil {
			if err := s.useEnrolment(tx, enrolment); err != nil {
				return err
			}
		}
		count, err := s.countEnrolled(tx, 1)
		if err != nil {
			return err
		}
		if count > int64(maxClients) {
			const format = "the limit of %d self-registered clients has been reached"
			return core.Refuse(core.AccessDenied, format, maxClients)
		}
		return s.insertClients(tx, client)
	})
}

// withdrawFromEnrolments takes an audience out of all initial access tokens, and deletes those
// that allow nothing else. Otherwise they would be good for the next resource of that name.
func (s *Store) withdrawFromEnrolments(tx transaction, audience string) error {
	isWithdrawn := func(allowance allowanceRecord) bool { return allowance.Audience == audience }
	affected := map[string]*enrolmentRecord{}
	err := enrolments.each(s, tx, func(name string, record *enrolmentRecord) error {
		if slices.ContainsFunc(record.Allowed, isWithdrawn) {
			affected[name] = record
		}
		return nil
	})
	if err != nil {
		return err
	}
	for name, record := range affected {
		record.Allowed = slices.DeleteFunc(record.Allowed, isWithdrawn)
		if len(record.Allowed) == 0 {
			err = enrolments.drop(tx, name, record.Expires)
		} else {
			err = enrolments.put(s, tx, name, record)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) useEnrolment(tx transaction, enrolment *core.Enrolment) error {
	name := b64.Encode(enrolment.Hash[:])
	record, err := enrolments.get(s, tx, name)
	if err != nil {
		return err
	}
	if len(record.Allowed) != len(enrolment.Allowed) {
		return core.Refuse(core.TemporarilyUnavailable, "a resource was removed during the registration; try again")
	}
	record.Uses--
	if record.Uses <= 0 {
		return enrolments.drop(tx, name, record.Expires)
	}
	return enrolments.put(s, tx, name, record)
}

// countEnrolled adds change to the number of self-registered clients, and returns the new number.
func (s *Store) countEnrolled(tx transaction, change int64) (int64, error) {
	stored, err := readCounter(s, tx, enrolledCounter)
	if err != nil {
		return 0, err
	}
	count := int64(stored) + change
	return count, counters.put(s, tx, enrolledCounter, new(uint64(max(count, 0))))
}

// ReplaceClient implements core.RegistrationStore.
func (s *Store) ReplaceClient(_ context.Context, client *core.Client) error {
	return s.update(func(tx transaction) error {
		if err := s.checkSameClient(tx, client); err != nil {
			return err
		}
		return s.putClient(tx, client)
	})
}

// Unenrol implements core.RegistrationStore.
func (s *Store) Unenrol(_ context.Context, client *core.Client) error {
	return s.update(func(tx transaction) error {
		if err := s.checkSameClient(tx, client); err != nil {
			return err
		}
		if err := s.deleteClient(tx, client.ID); err != nil {
			return err
		}
		_, err := s.countEnrolled(tx, -1)
		return err
	})
}

// checkSameClient fails if a client is gone, or another has been registered under its ID since it was read.
func (s *Store) checkSameClient(tx transaction, client *core.Client) error {
	stored, err := clients.get(s, tx, client.ID)
	if err != nil {
		return err
	}
	if !bytes.Equal(stored.Seed, client.Seed) {
		return core.ErrNotFound
	}
	return nil
}
