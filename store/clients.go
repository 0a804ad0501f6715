package store

import (
	"context"
	"crypto/x509"
	"fmt"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
)

var clients = table[clientRecord]{bucket: "clients", noun: "client"}

// clientRecord is part of the file format, and so stands apart from core.Client.
type clientRecord struct {
	SecretSHA256 []byte            `json:"secret_sha256"`
	PSK          []byte            `json:"psk"`
	Key          *keyRecord        `json:"key,omitempty"`
	Grants       []core.GrantType  `json:"grants,omitempty"`
	Allowed      []allowanceRecord `json:"allowed,omitempty"`
	Format       core.Format       `json:"format,omitempty"`
	Profile      core.Profile      `json:"profile,omitempty"`
	RequireDPoP  bool              `json:"require_dpop,omitempty"`
}

type allowanceRecord struct {
	Audience string     `json:"audience"`
	Scope    core.Scope `json:"scope"`
}

// A keyRecord holds a public key or a symmetric one.
type keyRecord struct {
	ID        string         `json:"id,omitempty"`
	Algorithm core.Algorithm `json:"algorithm"`
	SPKI      []byte         `json:"spki,omitempty"`
	Secret    []byte         `json:"secret,omitempty"`
}

// A keyConverter keeps the first fault of a record's conversion. It passes nil through.
type keyConverter struct{ err error }

func (c *keyConverter) record(key *core.Key) *keyRecord {
	if key == nil || c.err != nil {
		return nil
	}
	record := &keyRecord{ID: key.ID(), Algorithm: key.Algorithm(), Secret: key.Secret()}
	if !key.IsSecret() {
		record.SPKI, c.err = x509.MarshalPKIXPublicKey(key.Public())
	}
	return record
}

func (c *keyConverter) key(record *keyRecord) (key *core.Key) {
	if record == nil || c.err != nil {
		return nil
	}
	if record.Secret != nil {
		key, c.err = core.NewSecretKey(record.ID, record.Algorithm, record.Secret)
		return key
	}
	public, err := x509.ParsePKIXPublicKey(record.SPKI)
	if c.err = err; err == nil {
		key, c.err = core.NewPublicKey(record.ID, record.Algorithm, public)
	}
	return key
}

func (s *Store) insertClient(tx *bbolt.Tx, client *core.Client) error {
	var convert keyConverter
	record := &clientRecord{
		SecretSHA256: client.SecretHash[:], PSK: client.PSK, Key: convert.record(client.Key), Grants: client.Grants,
		Format: client.Format, Profile: client.Profile, RequireDPoP: client.RequireDPoP,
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
		ID: id, PSK: r.PSK, Key: convert.key(r.Key), Grants: r.Grants,
		Format: r.Format, Profile: r.Profile, RequireDPoP: r.RequireDPoP,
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
			if resources.raw(tx, id) == nil {
				all = append(all, client)
			}
			return err
		})
	})
	return all, err
}

// RemoveClient deletes a client.
func (s *Store) RemoveClient(_ context.Context, id string) error {
	return s.update(func(tx *bbolt.Tx) error {
		if resources.raw(tx, id) != nil {
			return fmt.Errorf("%q is a resource server's account; remove the resource instead", id)
		}
		return clients.remove(tx, id)
	})
}
