package store

import (
	"context"
	"errors"
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
)

var clients = table[clientRecord]{bucket: "clients", noun: "client"}

// clientRecord is part of the file format, and so stands apart from core.Client.
type clientRecord struct {
	Seed          []byte                  `json:"seed"`
	IsResource    bool                    `json:"is_resource,omitempty"`
	Auth          core.AuthMethod         `json:"auth,omitempty"`
	SecretSHA256  []byte                  `json:"secret_sha256"`
	PSK           []byte                  `json:"psk,omitempty"`
	TLSSubject    string                  `json:"tls_subject,omitempty"`
	Certificate   []byte                  `json:"certificate,omitempty"`
	Key           *keyRecord              `json:"key,omitempty"`
	KeySetURL     string                  `json:"jwks_uri,omitempty"`
	EncryptionKey *keyRecord              `json:"encryption_key,omitempty"`
	Grants        []core.GrantType        `json:"grants,omitempty"`
	Allowed       []allowanceRecord       `json:"allowed,omitempty"`
	Format        core.Format             `json:"format,omitempty"`
	Profile       core.Profile            `json:"profile,omitempty"`
	Confirmation  core.ConfirmationMethod `json:"confirmation,omitempty"`
	RequireDPoP   bool                    `json:"require_dpop,omitempty"`

	OtherKeys      []*keyRecord        `json:"other_keys,omitempty"`
	AssertedBy     string              `json:"asserted_by,omitempty"`
	RedirectURIs   []string            `json:"redirect_uris,omitempty"`
	AllowPlainPKCE bool                `json:"plain_pkce,omitempty"`
	RequirePushed  bool                `json:"require_pushed,omitempty"`
	RequireSigned  bool                `json:"require_signed,omitempty"`
	MayAct         string              `json:"may_act,omitempty"`
	Texts          []textRecord        `json:"texts,omitempty"`
	Registration   *registrationRecord `json:"registration,omitempty"`
}

type textRecord struct {
	Name     string `json:"name"`
	Language string `json:"language,omitempty"`
	Value    string `json:"value"`
}

type allowanceRecord struct {
	Audience string     `json:"audience"`
	Scope    core.Scope `json:"scope"`
}

func allowanceRecords(allowed []core.Allowance) (records []allowanceRecord) {
	for _, allowance := range allowed {
		records = append(records, allowanceRecord(allowance))
	}
	return records
}

func allowancesOf(records []allowanceRecord) (allowed []core.Allowance) {
	for _, record := range records {
		allowed = append(allowed, core.Allowance(record))
	}
	return allowed
}

func (s *Store) insertClient(tx *bbolt.Tx, client *core.Client) error {
	if users.raw(tx, client.ID) != nil {
		return fmt.Errorf("a user named %q %w", client.ID, ErrExists)
	}
	var convert keyConverter
	record := &clientRecord{
		Seed: client.Seed, IsResource: client.IsResource,
		Auth: client.Auth, SecretSHA256: client.SecretHash[:], PSK: client.PSK, TLSSubject: client.TLSSubject, Certificate: client.Certificate,
		Key: convert.record(client.Key), KeySetURL: client.KeySetURL, EncryptionKey: convert.record(client.EncryptionKey),
		Grants: client.Grants, Format: client.Format, Profile: client.Profile, Confirmation: client.Confirmation, RequireDPoP: client.RequireDPoP,
		Allowed: allowanceRecords(client.Allowed), OtherKeys: convert.records(client.OtherKeys), AssertedBy: client.AssertedBy, RedirectURIs: client.RedirectURIs,
		AllowPlainPKCE: client.AllowPlainPKCE, RequirePushed: client.RequirePushed, RequireSigned: client.RequireSigned, MayAct: client.MayAct,
		Registration: newRegistrationRecord(client.Registration),
	}
	for _, text := range client.Texts {
		record.Texts = append(record.Texts, textRecord(text))
	}
	if convert.err != nil {
		return convert.err
	}
	return clients.insert(s, tx, client.ID, record)
}

func (r *clientRecord) client(id string) (*core.Client, error) {
	var convert keyConverter
	client := &core.Client{
		ID: id, Seed: r.Seed, IsResource: r.IsResource,
		Auth: r.Auth, PSK: r.PSK, TLSSubject: r.TLSSubject, Certificate: r.Certificate,
		Key: convert.key(r.Key), KeySetURL: r.KeySetURL, EncryptionKey: convert.key(r.EncryptionKey),
		Grants: r.Grants, Format: r.Format, Profile: r.Profile, Confirmation: r.Confirmation, RequireDPoP: r.RequireDPoP,
		Allowed: allowancesOf(r.Allowed), OtherKeys: convert.keys(r.OtherKeys), AssertedBy: r.AssertedBy, RedirectURIs: r.RedirectURIs,
		AllowPlainPKCE: r.AllowPlainPKCE, RequirePushed: r.RequirePushed, RequireSigned: r.RequireSigned, MayAct: r.MayAct,
		Registration: r.Registration.registration(),
	}
	copy(client.SecretHash[:], r.SecretSHA256)
	for _, text := range r.Texts {
		client.Texts = append(client.Texts, core.ClientText(text))
	}
	return client, convert.err
}

// AddClient stores a new client.
func (s *Store) AddClient(_ context.Context, client *core.Client) error {
	return s.update(func(tx *bbolt.Tx) error { return s.insertClient(tx, client) })
}

// Client implements core.ClientSource.
func (s *Store) Client(_ context.Context, id string) (*core.Client, error) {
	record, err := clients.read(s, id)
	if err != nil {
		return nil, err
	}
	return record.client(id)
}

// Clients lists the clients by ID, with the accounts of resource servers.
func (s *Store) Clients(context.Context) ([]*core.Client, error) {
	return list(s, clients, (*clientRecord).client)
}

// RemoveClient deletes a client, and revokes all its tokens in the same write.
func (s *Store) RemoveClient(_ context.Context, id string) error {
	return s.removeAccount(id, func(tx *bbolt.Tx, client *core.Client) (err error) {
		if client.IsResource {
			return fmt.Errorf("%q is a resource server's account; remove the resource instead", id)
		}
		if client.Registration != nil {
			_, err = s.countEnrolled(tx, -1)
		}
		return err
	})
}

// removeAccount calls also within its write.
func (s *Store) removeAccount(id string, also func(*bbolt.Tx, *core.Client) error) error {
	var families []string
	err := s.update(func(tx *bbolt.Tx) error {
		record, err := clients.get(s, tx, id)
		if err != nil {
			return err
		}
		client, err := record.client(id)
		if err == nil {
			err = also(tx, client)
		}
		if err == nil {
			families, err = s.revokeFamilies(tx, client)
		}
		return errors.Join(err, clients.remove(tx, id))
	})
	if err == nil {
		s.revoked.addFamilies(families)
	}
	return err
}
