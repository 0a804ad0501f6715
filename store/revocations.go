package store

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.etcd.io/bbolt"

	"github.com/edgeauth/edgeauth/core"
)

// A revocation goes by a token's ID, not its bytes, so that no other encoding of the token escapes it.
type revocationRecord struct {
	Revoked int64 `json:"revoked"`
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
}

func (r *revocations) change(added, swept []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, name := range swept {
		delete(r.names, name)
	}
	for _, name := range added {
		r.names[name] = struct{}{}
	}
}

// loadRevocations decrypts each record, so that a damaged name cannot revive a token unnoticed.
func (s *Store) loadRevocations(tx *bbolt.Tx) error {
	names := map[string]struct{}{}
	err := errors.Join(
		revokedTokens.each(s, tx, func(id string, _ *revocationRecord) error { names[id] = struct{}{}; return nil }),
		revokedFamilies.each(s, tx, func(family string, _ *struct{}) error { names[family] = struct{}{}; return nil }))
	if err == nil {
		s.revoked.names = names
	}
	return err
}

// Revoked implements core.RevocationSource, for the tokens of this store's issuer.
func (s *Store) Revoked(_ context.Context, token *core.Token) (bool, error) {
	s.revoked.mu.RLock()
	defer s.revoked.mu.RUnlock()
	if s.revoked.names == nil {
		return false, errNoKey
	}
	_, itself := s.revoked.names[token.Claims.ID]
	_, withFamily := s.revoked.names[token.Claims.Family()]
	return itself || withFamily, nil
}

// Revoke implements core.RevocationStore.
func (s *Store) Revoke(ctx context.Context, claims *core.Claims, now time.Time) error {
	s.revoked.writing.Lock()
	defer s.revoked.writing.Unlock()
	if already, err := s.Revoked(ctx, &core.Token{Claims: *claims}); already || err != nil {
		return err
	}
	var swept []string
	err := s.update(func(tx *bbolt.Tx) (err error) {
		swept, err = revokedTokens.add(s, tx, claims.ID, &revocationRecord{now.Unix()}, claims.Family(), claims.Expires, now)
		return err
	})
	if err == nil {
		s.revoked.change([]string{claims.ID}, swept)
	}
	return err
}

// revokeFamilies returns what the caller must add to the mirror once tx has been committed.
func (s *Store) revokeFamilies(tx *bbolt.Tx, client *core.Client) (families []string, err error) {
	for _, allowance := range client.Allowed {
		family := client.TokenFamily(allowance.Audience)
		if err := revokedFamilies.insert(s, tx, family, &struct{}{}); err != nil && !errors.Is(err, ErrExists) {
			return nil, err
		}
		families = append(families, family)
	}
	return families, nil
}
