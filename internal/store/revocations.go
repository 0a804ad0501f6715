package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// A revocation goes by a token's ID, not its bytes, so that no other encoding of the token escapes it.
type revocationRecord struct {
	Family   string   `json:"family"`
	Audience string   `json:"aud"`
	Expires  int64    `json:"exp"`
	Hashes   [][]byte `json:"hashes"`
	Batch    uint64   `json:"batch"`
}

func newRevocationRecord(token core.Revocation) *revocationRecord {
	record := &revocationRecord{Family: token.Family, Audience: token.Audience, Expires: token.Expires.Unix(), Batch: token.Batch}
	for _, hash := range token.Hashes {
		record.Hashes = append(record.Hashes, hash[:])
	}
	return record
}

func (r *revocationRecord) revocation(id string) core.Revocation {
	token := core.Revocation{
		ID: id, Family: r.Family, Audience: r.Audience, Expires: time.Unix(r.Expires, 0), Batch: r.Batch, Hashes: make([]core.TokenHash, len(r.Hashes)),
	}
	for i, hash := range r.Hashes {
		copy(token.Hashes[i][:], hash)
	}
	return token
}

var (
	revokedTokens = expiring[revocationRecord]{table[revocationRecord]{bucket: "revoked_tokens", noun: "revoked token"}, 10_000}
	// revokedFamilies are kept for good: no record says when the last token of one expires.
	revokedFamilies = table[struct{}]{bucket: "revoked_families", noun: "token family"}
)

// revocations mirror both tables, since every request asks.
type revocations struct {
	// writing keeps the mirror's changes in the order of the file's.
	writing sync.Mutex
	mu      sync.RWMutex
	// names holds IDs and families, which differ in length.
	names map[string]struct{}
	list  *core.RevocationList
}

// has is for a caller that holds mu.
func (r *revocations) has(name string) bool {
	_, found := r.names[name]
	return found
}

func (r *revocations) addFamilies(families ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, family := range families {
		r.names[family] = struct{}{}
	}
}

func (r *revocations) change(added []core.Revocation, swept []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range swept {
		delete(r.names, id)
	}
	// Readers of the old list never look beyond its length, so only a sweep needs a copy.
	tokens := r.list.Tokens
	for _, token := range added {
		if _, known := r.names[token.ID]; !known {
			r.names[token.ID], tokens = struct{}{}, append(tokens, token)
		}
	}
	if len(swept) > 0 {
		tokens = slices.DeleteFunc(slices.Clone(tokens), func(token core.Revocation) bool { _, kept := r.names[token.ID]; return !kept })
	}
	r.list = &core.RevocationList{Tokens: tokens, Inherited: r.list.Inherited}
}

// sweep is for a cluster, where records go by themselves and unannounced.
func (r *revocations) sweep(before time.Time) {
	r.mu.RLock()
	tokens := r.list.Tokens
	r.mu.RUnlock()
	var swept []string
	for _, token := range tokens {
		if token.Expires.Before(before) {
			swept = append(swept, token.ID)
		}
	}
	if len(swept) > 0 {
		r.change(nil, swept)
	}
}

// loadRevocations decrypts each record, so that a corrupt name cannot revive a token unnoticed.
func (s *Store) loadRevocations(tx fileTx) error {
	names, list := map[string]struct{}{}, &core.RevocationList{Inherited: tx.bolt.Bucket([]byte(revokedTokens.bucket)) != nil}
	err := errors.Join(
		revokedTokens.each(s, tx, func(id string, record *revocationRecord) error {
			names[id], list.Tokens = struct{}{}, append(list.Tokens, record.revocation(id))
			return nil
		}),
		revokedFamilies.each(s, tx, func(family string, _ *struct{}) error { names[family] = struct{}{}; return nil }))
	if err == nil {
		slices.SortStableFunc(list.Tokens, func(a, b core.Revocation) int { return cmp.Compare(a.Batch, b.Batch) })
		s.revoked.names, s.revoked.list = names, list
	}
	return err
}

// RevocationList implements core.RevocationStore.
func (s *Store) RevocationList(context.Context) (*core.RevocationList, error) {
	s.revoked.mu.RLock()
	defer s.revoked.mu.RUnlock()
	if s.revoked.list == nil {
		return nil, errNoKey
	}
	return s.revoked.list, s.CheckView()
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
	return false, s.CheckView()
}

// Revoke implements core.RevocationStore.
func (s *Store) Revoke(_ context.Context, now time.Time, tokens ...core.Revocation) error {
	s.revoked.writing.Lock()
	defer s.revoked.writing.Unlock()
	tokens = slices.Clone(tokens)
	// In a cluster, the mirror can know of a revocation that a restore of NATS has lost.
	if s.cluster == nil {
		s.revoked.mu.RLock()
		tokens = slices.DeleteFunc(tokens, func(token core.Revocation) bool { return s.revoked.has(token.ID) })
		s.revoked.mu.RUnlock()
	}
	// A cluster writes no more than this at once.
	const most = 256
	for chunk := range slices.Chunk(tokens, most) {
		if err := s.revokeNew(now, chunk); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) revokeNew(now time.Time, tokens []core.Revocation) error {
	var swept []string
	err := s.swap(func(tx transaction) error {
		for i := range tokens {
			token, table := &tokens[i], revokedTokens
			if token.Batch = tx.serial(); token.ByOperator {
				table.perOwner = noQuota
			}
			if table.raw(tx, token.ID) != nil { // another node has been quicker
				continue
			}
			names, err := table.add(s, tx, token.ID, newRevocationRecord(*token), tenure{token.Family, token.Expires}, now)
			if err != nil {
				return err
			}
			swept = append(swept, names...)
		}
		return nil
	})
	if err == nil {
		s.revoked.change(tokens, swept)
	}
	return err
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
