package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

var clients = table[clientRecord]{bucket: "clients", noun: "client"}

// A clientRecord is a core.Client as it is stored. It is a separate type because it is part of the file format.
// A new field goes here, in newClientRecord and in client. TestEveryFieldOfAClientIsStored fails until it has.
type clientRecord struct {
	Seed            []byte                  `json:"seed"`
	IsResource      bool                    `json:"is_resource,omitempty"`
	Auth            core.AuthMethod         `json:"auth,omitempty"`
	SecretSHA256    []byte                  `json:"secret_sha256"`
	OldSecretSHA256 []byte                  `json:"old_secret_sha256,omitempty"`
	OldSecretEnds   time.Time               `json:"old_secret_ends,omitzero"`
	PSK             []byte                  `json:"psk,omitempty"`
	TLSSubject      string                  `json:"tls_subject,omitempty"`
	Certificate     []byte                  `json:"certificate,omitempty"`
	Key             *keyRecord              `json:"key,omitempty"`
	KeySetURL       string                  `json:"jwks_uri,omitempty"`
	EncryptionKey   *keyRecord              `json:"encryption_key,omitempty"`
	Grants          []core.GrantType        `json:"grants,omitempty"`
	Allowed         []allowanceRecord       `json:"allowed,omitempty"`
	Format          core.Format             `json:"format,omitempty"`
	Profile         core.Profile            `json:"profile,omitempty"`
	Confirmation    core.ConfirmationMethod `json:"confirmation,omitempty"`
	RequireDPoP     bool                    `json:"require_dpop,omitempty"`
	AllowBearer     bool                    `json:"allow_bearer,omitempty"`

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

func newClientRecord(client *core.Client) (*clientRecord, error) {
	var convert keyConverter
	record := &clientRecord{
		Seed:           client.Seed,
		IsResource:     client.IsResource,
		Auth:           client.Auth,
		SecretSHA256:   client.SecretHash[:],
		PSK:            client.PSK,
		TLSSubject:     client.TLSSubject,
		Certificate:    client.Certificate,
		Key:            convert.record(client.Key),
		KeySetURL:      client.KeySetURL,
		EncryptionKey:  convert.record(client.EncryptionKey),
		Grants:         client.Grants,
		Format:         client.Format,
		Profile:        client.Profile,
		Confirmation:   client.Confirmation,
		RequireDPoP:    client.RequireDPoP,
		AllowBearer:    client.AllowBearer,
		Allowed:        allowanceRecords(client.Allowed),
		OtherKeys:      convert.records(client.OtherKeys),
		AssertedBy:     client.AssertedBy,
		RedirectURIs:   client.RedirectURIs,
		AllowPlainPKCE: client.AllowPlainPKCE,
		RequirePushed:  client.RequirePushed,
		RequireSigned:  client.RequireSigned,
		MayAct:         client.MayAct,
		Registration:   newRegistrationRecord(client.Registration),
	}
	if !client.OldSecretEnds.IsZero() {
		record.OldSecretSHA256 = client.OldSecretHash[:]
		record.OldSecretEnds = client.OldSecretEnds
	}
	for _, text := range client.Texts {
		record.Texts = append(record.Texts, textRecord(text))
	}
	return record, convert.err
}

func (r *clientRecord) client(id string) (*core.Client, error) {
	var convert keyConverter
	client := &core.Client{
		ID:             id,
		Seed:           r.Seed,
		IsResource:     r.IsResource,
		Auth:           r.Auth,
		PSK:            r.PSK,
		TLSSubject:     r.TLSSubject,
		Certificate:    r.Certificate,
		Key:            convert.key(r.Key),
		KeySetURL:      r.KeySetURL,
		EncryptionKey:  convert.key(r.EncryptionKey),
		Grants:         r.Grants,
		Format:         r.Format,
		Profile:        r.Profile,
		Confirmation:   r.Confirmation,
		RequireDPoP:    r.RequireDPoP,
		AllowBearer:    r.AllowBearer,
		Allowed:        allowancesOf(r.Allowed),
		OtherKeys:      convert.keys(r.OtherKeys),
		AssertedBy:     r.AssertedBy,
		RedirectURIs:   r.RedirectURIs,
		AllowPlainPKCE: r.AllowPlainPKCE,
		RequirePushed:  r.RequirePushed,
		RequireSigned:  r.RequireSigned,
		MayAct:         r.MayAct,
		Registration:   r.Registration.registration(),
		OldSecretEnds:  r.OldSecretEnds,
	}
	copy(client.SecretHash[:], r.SecretSHA256)
	copy(client.OldSecretHash[:], r.OldSecretSHA256)
	for _, text := range r.Texts {
		client.Texts = append(client.Texts, core.ClientText(text))
	}
	return client, convert.err
}

// maxCachedClientBytes keeps large records out of the cache, since a client that registers itself chooses their size.
const maxCachedClientBytes = 2048

// cloneClient returns a copy that its owner may change. It shares only the keys, which never change.
func cloneClient(client *core.Client) *core.Client {
	own := *client
	own.Seed = slices.Clone(own.Seed)
	own.PSK = slices.Clone(own.PSK)
	own.Certificate = slices.Clone(own.Certificate)
	own.OtherKeys = slices.Clone(own.OtherKeys)
	own.Grants = slices.Clone(own.Grants)
	own.Allowed = cloneAllowances(own.Allowed)
	own.RedirectURIs = slices.Clone(own.RedirectURIs)
	own.Texts = slices.Clone(own.Texts)
	if own.Registration != nil {
		registration := *own.Registration
		registration.Cap = cloneAllowances(registration.Cap)
		registration.GrantCap = slices.Clone(registration.GrantCap)
		registration.Contacts = slices.Clone(registration.Contacts)
		own.Registration = &registration
	}
	return &own
}

func cloneAllowances(allowed []core.Allowance) []core.Allowance {
	own := slices.Clone(allowed)
	for i := range own {
		own[i].Scope = slices.Clone(own[i].Scope)
	}
	return own
}

// insertClients stores new clients with their handles. Call IndexHandles before the transaction.
func (s *Store) insertClients(tx transaction, added ...*core.Client) error {
	ids := make([]string, len(added))
	for i, client := range added {
		if err := s.checkNameFree(tx, client.ID); err != nil {
			return err
		}
		if err := s.putClient(tx, client); err != nil {
			return err
		}
		ids[i] = client.ID
	}
	for _, client := range sortedByHandle(ids) {
		if err := s.claimHandle(tx, client); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) putClient(tx transaction, client *core.Client) error {
	record, err := newClientRecord(client)
	if err != nil {
		return err
	}
	return clients.put(s, tx, client.ID, record)
}

func (s *Store) deleteClient(tx transaction, id string) error {
	if err := s.releaseHandle(tx, id); err != nil {
		return err
	}
	return clients.remove(tx, id)
}

func (s *Store) getClient(tx transaction, id string) (*core.Client, error) {
	record, err := clients.get(s, tx, id)
	if err != nil {
		return nil, err
	}
	return record.client(id)
}

func (s *Store) checkNameFree(tx transaction, id string) error {
	switch {
	case users.raw(tx, id) != nil:
		return fmt.Errorf("a user named %q %w", id, ErrExists)
	case clients.raw(tx, id) != nil:
		return fmt.Errorf("client %q %w", id, ErrExists)
	}
	return s.checkHandleFree(tx, id)
}

// CheckNameFree returns ErrExists if a client, a resource or a user has the name, or another client has its handle.
func (s *Store) CheckNameFree(ctx context.Context, id string) error {
	if err := s.IndexHandles(ctx); err != nil {
		return err
	}
	return s.view(func(tx transaction) error { return s.checkNameFree(tx, id) })
}

// AddClients stores all of the new clients, or none.
func (s *Store) AddClients(ctx context.Context, added ...*core.Client) error {
	if err := s.IndexHandles(ctx); err != nil {
		return err
	}
	if err := s.raiseVersionForClients(added); err != nil {
		return err
	}
	// bbolt splits a page only when it commits. Without sorting, each insertion would move the earlier ones.
	byID := func(a, b *core.Client) int { return strings.Compare(a.ID, b.ID) }
	added = slices.SortedFunc(slices.Values(added), byID)
	return s.update(func(tx transaction) error { return s.insertClients(tx, added...) })
}

// raiseVersionForClients raises the format version if a new client needs that. A name that is taken changes nothing.
func (s *Store) raiseVersionForClients(added []*core.Client) error {
	if !slices.ContainsFunc(added, func(client *core.Client) bool { return client.AllowBearer }) {
		return nil
	}
	err := s.view(func(tx transaction) error {
		for _, client := range added {
			if err := s.checkNameFree(tx, client.ID); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.raiseVersion(bearerClientVersion)
}

// ChangeClient reads a client, lets change edit all but its ID, and stores it. If change fails, nothing is stored.
func (s *Store) ChangeClient(_ context.Context, id string, change func(*core.Client) error) error {
	return s.update(func(tx transaction) error {
		client, err := s.getClient(tx, id)
		if err != nil {
			return err
		}
		if err := change(client); err != nil {
			return err
		}
		return s.putClient(tx, client)
	})
}

// Client implements core.ClientSource.
func (s *Store) Client(_ context.Context, id string) (*core.Client, error) {
	return s.clientCache.find(s.backend, id)
}

// Clients lists the clients by ID, with the accounts of resource servers.
func (s *Store) Clients(context.Context) ([]*core.Client, error) {
	return list(s, clients, (*clientRecord).client)
}

// RemoveClient deletes a client, and revokes all its tokens in the same write.
func (s *Store) RemoveClient(_ context.Context, id string) error {
	return s.removeAccount(id, func(tx transaction, client *core.Client) error {
		if client.IsResource {
			return fmt.Errorf("%q is a resource server's account; remove the resource instead", id)
		}
		if client.Registration == nil {
			return nil
		}
		_, err := s.countEnrolled(tx, -1)
		return err
	})
}

// removeAccount deletes a client and revokes its tokens. It first calls prepare, in the same transaction.
func (s *Store) removeAccount(id string, prepare func(transaction, *core.Client) error) error {
	var families []string
	err := s.update(func(tx transaction) error {
		client, err := s.getClient(tx, id)
		if err != nil {
			return err
		}
		if err := prepare(tx, client); err != nil {
			return err
		}
		families, err = s.revokeFamilies(tx, client)
		if err != nil {
			return err
		}
		return s.deleteClient(tx, id)
	})
	if err != nil {
		return err
	}
	s.revoked.addFamilies(families...)
	return nil
}
