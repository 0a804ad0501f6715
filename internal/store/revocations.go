package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A revocationRecord is named by the token's ID, not by its bytes,
// so that no other encoding of the token escapes it.
type revocationRecord struct {
	Family   string   `json:"family"`
	Audience string   `json:"aud"`
	Expires  int64    `json:"exp"`
	Hashes   [][]byte `json:"hashes"`
	Batch    uint64   `json:"batch"`
}

func newRevocationRecord(token core.Revocation) *revocationRecord {
	record := &revocationRecord{
		Family:   token.Family,
		Audience: token.Audience,
		Expires:  token.Expires.Unix(),
		Batch:    token.Batch,
	}
	for _, hash := range token.Hashes {
		record.Hashes = append(record.Hashes, hash[:])
	}
	return record
}

func (r *revocationRecord) revocation(id string) core.Revocation {
	token := core.Revocation{
		ID:       id,
		Family:   r.Family,
		Audience: r.Audience,
		Expires:  time.Unix(r.Expires, 0),
		Batch:    r.Batch,
		Hashes:   make([]core.TokenHash, len(r.Hashes)),
	}
	for i, hash := range r.Hashes {
		copy(token.Hashes[i][:], hash)
	}
	return token
}

var (
	revokedTokens = expiring[revocationRecord]{
		table:    table[revocationRecord]{bucket: "revoked_tokens", noun: "revoked token"},
		perOwner: 10_000,
	}
	// revokedFamilies are kept forever: no record says when the last token of one expires.
	revokedFamilies = table[struct{}]{bucket: "revoked_families", noun: "token family"}
)

// loadRevocations fills the mirror from the file. It decrypts each record,
// so that a corrupt name cannot make a token valid again unnoticed.
func (s *Store) loadRevocations(tx fileTx) error {
	names := map[string]struct{}{}
	list := &core.RevocationList{Inherited: tx.bolt.Bucket([]byte(revokedTokens.bucket)) != nil}
	err := revokedTokens.each(s.file, tx, func(id string, record *revocationRecord) error {
		names[id] = struct{}{}
		list.Tokens = append(list.Tokens, record.revocation(id))
		return nil
	})
	if err != nil {
		return err
	}
	err = revokedFamilies.each(s.file, tx, func(family string, _ *struct{}) error {
		names[family] = struct{}{}
		return nil
	})
	if err != nil {
		return err
	}
	slices.SortStableFunc(list.Tokens, func(a, b core.Revocation) int { return cmp.Compare(a.Batch, b.Batch) })
	s.revoked.names = names
	s.revoked.list = list
	return nil
}

// RevocationList implements core.RevocationStore.
func (s *Store) RevocationList(context.Context) (*core.RevocationList, error) {
	s.revoked.mu.RLock()
	defer s.revoked.mu.RUnlock()
	if s.revoked.list == nil {
		return nil, errNoKey
	}
	return s.revoked.list, s.CheckFresh()
}

// Revoked implements core.RevocationSource, for the tokens of this store's issuer.
func (s *Store) Revoked(_ context.Context, token *core.Token) (bool, error) {
	s.revoked.mu.RLock()
	defer s.revoked.mu.RUnlock()
	if s.revoked.names == nil {
		return false, errNoKey
	}
	if token.Claims.RevokedBy(s.revoked.has) {
		return true, nil
	}
	return false, s.CheckFresh()
}

// Revoke implements core.RevocationStore.
func (s *Store) Revoke(_ context.Context, now time.Time, tokens ...core.Revocation) error {
	s.revoked.writing.Lock()
	defer s.revoked.writing.Unlock()
	tokens = slices.Clone(tokens)
	if s.storesAllMirrored() {
		tokens = s.revoked.withoutKnown(tokens)
	}
	// This many fit into one atomic batch of a cluster.
	const tokensPerWrite = 256
	for chunk := range slices.Chunk(tokens, tokensPerWrite) {
		if err := s.revokeNew(now, chunk); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) revokeNew(now time.Time, tokens []core.Revocation) error {
	var deleted []string
	err := s.swap(func(tx transaction) error {
		for i := range tokens {
			token := &tokens[i]
			token.Batch = tx.serial()
			table := revokedTokens
			if token.ByOperator {
				table.perOwner = noQuota
			}
			if table.raw(tx, token.ID) != nil { // another node has been quicker
				continue
			}
			held := retention{token.Family, token.Expires}
			names, err := table.add(s, tx, token.ID, newRevocationRecord(*token), held, now)
			if err != nil {
				return err
			}
			deleted = append(deleted, names...)
		}
		return nil
	})
	if err != nil {
		return err
	}
	s.revoked.change(tokens, deleted)
	return nil
}

// revokeFamilies returns what the caller must add to the mirror once tx has been committed.
func (s *Store) revokeFamilies(tx transaction, client *core.Client) (families []string, err error) {
	for _, audience := range client.Audiences() {
		family := client.TokenFamily(audience)
		if err := revokedFamilies.insert(s, tx, family, &struct{}{}); err != nil && !errors.Is(err, ErrExists) {
			return nil, err
		}
		families = append(families, family)
	}
	return families, nil
}
