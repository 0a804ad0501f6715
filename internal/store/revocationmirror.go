package store

import (
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// revocations is the mirror: a copy of revokedTokens and revokedFamilies in memory, since every request checks them.
type revocations struct {
	// writing keeps the mirror's changes in the same order as the stored ones.
	writing sync.Mutex

	mu sync.RWMutex
	// names holds token IDs and families, which differ in length.
	names map[string]struct{}
	list  *core.RevocationList
}

// has must be called with mu held.
func (r *revocations) has(name string) bool {
	_, found := r.names[name]
	return found
}

// withoutKnown removes from tokens those that the mirror has.
func (r *revocations) withoutKnown(tokens []core.Revocation) []core.Revocation {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.DeleteFunc(tokens, func(token core.Revocation) bool { return r.has(token.ID) })
}

func (r *revocations) addFamilies(families ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, family := range families {
		r.names[family] = struct{}{}
	}
}

func (r *revocations) change(added []core.Revocation, deleted []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, id := range deleted {
		delete(r.names, id)
	}
	// Readers of the old list never look beyond its length, so only a deletion needs a copy.
	tokens := r.list.Tokens
	for _, token := range added {
		if !r.has(token.ID) {
			r.names[token.ID] = struct{}{}
			tokens = append(tokens, token)
		}
	}
	if len(deleted) > 0 {
		isDeleted := func(token core.Revocation) bool { return !r.has(token.ID) }
		tokens = slices.DeleteFunc(slices.Clone(tokens), isDeleted)
	}
	r.list = &core.RevocationList{Tokens: tokens, Inherited: r.list.Inherited}
}

// deleteExpired is needed in a cluster, where NATS deletes expired records without telling the nodes.
func (r *revocations) deleteExpired(before time.Time) {
	r.mu.RLock()
	tokens := r.list.Tokens
	r.mu.RUnlock()
	var expired []string
	for _, token := range tokens {
		if token.Expires.Before(before) {
			expired = append(expired, token.ID)
		}
	}
	if len(expired) > 0 {
		r.change(nil, expired)
	}
}
