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
}

type allowanceRecord struct {
	Audience string     `json:"audience"`
	Scope    core.Scope `json:"scope"`
}

func (s *Store) insertClient(tx *bbolt.Tx, client *core.Client) error {
	var convert keyConverter
	record := &clientRecord{
		Seed: client.Seed, IsResource: client.IsResource,
		Auth: client.Auth, SecretSHA256: client.SecretHash[:], PSK: client.PSK, TLSSubject: client.TLSSubject, Certificate: client.Certificate,
		Key: convert.record(client.Key), KeySetURL: client.KeySetURL, EncryptionKey: convert.record(client.EncryptionKey),
		Grants: client.Grants, Format: client.Format, Profile: client.Profile, Confirmation: client.Confirmation, RequireDPoP: client.RequireDPoP,
	}
	for _, allowance := range client.Allowed {
		record.Allowed = append(record.Allowed, allowanceRecord(allowance))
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
	}
	copy(client.SecretHash[:], r.SecretSHA256)
	for _, allowance := range r.Allowed {
		client.Allowed = append(client.Allowed, core.Allowance(allowance))
	}
	return client, convert.err
}

// AddClient stores a new client.
func (s *Store) AddClient(_ context.Context, client *core.Client) error {
	return s.update(func(tx *bbolt.Tx) error { return s.insertClient(tx, client) })
}

// Client implements core.ClientSource.
func (s *Store) Client(_ context.Context, id string) (client *core.Client, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		record, err := clients.get(s, tx, id)
		if err == nil {
			client, err = record.client(id)
		}
		return err
	})
	return client, err
}

// Clients lists the clients by ID, without the accounts of resource servers.
func (s *Store) Clients(context.Context) (all []*core.Client, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		return clients.each(s, tx, func(id string, record *clientRecord) error {
			client, err := record.client(id)
			if !record.IsResource {
				all = append(all, client)
			}
			return err
		})
	})
	return all, err
}

// RemoveClient deletes a client, and revokes all its tokens in the same write.
func (s *Store) RemoveClient(_ context.Context, id string) error {
	var families []string
	err := s.update(func(tx *bbolt.Tx) error {
		record, err := clients.get(s, tx, id)
		if err != nil {
			return err
		}
		if record.IsResource {
			return fmt.Errorf("%q is a resource server's account; remove the resource instead", id)
		}
		client, err := record.client(id)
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
