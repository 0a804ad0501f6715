package issuer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
)

// MAX_N and MAX_DIFF_BATCH of RFC 9770 §6.2.
const (
	keptUpdates    = 32
	updatesInBatch = 5
)

// collections has an update collection for each requester that has asked. Each
// catches up with the store's list when it is next asked for.
type collections struct {
	mu   sync.Mutex
	byID map[string]*collection
}

type collection struct {
	// seed tells the requester from a removed client that had the same ID.
	seed   string
	source *core.RevocationList
	// listed is the requester's part of source, of which nothing expires before nextExpiry.
	listed     []core.Revocation
	nextExpiry time.Time
	updates    []core.TRLUpdate
	nextIndex  uint64
}

// RevokedTokens implements core.TokenManager.
func (i *Issuer) RevokedTokens(
	ctx context.Context, credential core.Credential, query core.TRLQuery,
) (*core.TRLAnswer, error) {
	requester, err := i.authenticate(ctx, credential)
	if err != nil {
		return nil, err
	}
	i.collections.mu.Lock()
	defer i.collections.mu.Unlock()
	list, err := i.config.Revocations.RevocationList(ctx)
	if err != nil {
		return nil, err
	}
	c, err := i.collectionOf(requester, list)
	if err != nil {
		return nil, err
	}
	c.catchUp(list, requester, i.config.Now())
	return c.answer(query)
}

// collectionOf returns the requester's collection, and creates it if needed. The caller holds collections.mu.
func (i *Issuer) collectionOf(requester *core.Client, list *core.RevocationList) (*collection, error) {
	c := i.collections.byID[requester.ID]
	if c != nil && c.seed == string(requester.Seed) {
		return c, nil
	}
	c = &collection{seed: string(requester.Seed)}
	// The indexes start above those of any earlier process, so that an old cursor leads to a full query.
	if list.Inherited {
		const indexBits = 20
		number, err := i.config.Sequence.NextNumber(i.config.Now())
		if err != nil {
			return nil, err
		}
		c.nextIndex = number << indexBits
	}
	i.collections.byID[requester.ID] = c
	return c, nil
}

// pertainsTo follows RFC 9770 §1.1.
func pertainsTo(requester *core.Client) func(core.Revocation) bool {
	families := familiesOf(requester)
	return func(r core.Revocation) bool {
		isAudience := requester.IsResource && r.Audience == requester.ID
		return isAudience || slices.Contains(families, r.Family)
	}
}

func familiesOf(client *core.Client) (families []string) {
	for _, audience := range client.Audiences() {
		families = append(families, client.TokenFamily(audience))
	}
	return families
}

// catchUp compares list with what the requester was last told, and records the difference as updates:
// one for the tokens that have left the list, and one for each batch of newly revoked tokens.
func (c *collection) catchUp(list *core.RevocationList, requester *core.Client, now time.Time) {
	if list == c.source && (len(c.listed) == 0 || now.Before(c.nextExpiry)) {
		return
	}
	pertains := pertainsTo(requester)
	// gone starts with all tokens that were listed, and loses each one that still is.
	gone := map[string]bool{}
	for _, token := range c.listed {
		gone[token.ID] = true
	}
	var listed []core.Revocation
	var additions []core.TRLUpdate
	var batch uint64
	for _, token := range list.Tokens {
		if !now.Before(token.Expires) || !pertains(token) {
			continue
		}
		listed = append(listed, token)
		if len(listed) == 1 || token.Expires.Before(c.nextExpiry) {
			c.nextExpiry = token.Expires
		}
		if gone[token.ID] {
			delete(gone, token.ID)
			continue
		}
		if len(additions) == 0 || token.Batch != batch {
			additions = append(additions, core.TRLUpdate{})
			batch = token.Batch
		}
		last := &additions[len(additions)-1]
		last.Added = append(last.Added, token.Hashes...)
	}
	isStillListed := func(token core.Revocation) bool { return !gone[token.ID] }
	removed := hashesOf(slices.DeleteFunc(c.listed, isStillListed))
	if len(removed) > 0 {
		c.add(core.TRLUpdate{Removed: removed})
	}
	c.add(additions...)
	c.source = list
	c.listed = listed
}

func hashesOf(tokens []core.Revocation) (hashes []core.TokenHash) {
	for _, token := range tokens {
		hashes = append(hashes, token.Hashes...)
	}
	return hashes
}

func (c *collection) add(updates ...core.TRLUpdate) {
	all := slices.Concat(c.updates, updates)
	c.updates = slices.Clone(all[max(0, len(all)-keptUpdates):])
	c.nextIndex += uint64(len(updates))
}

// answer follows RFC 9770 §9. No index ever wraps around.
//
// For example, with the updates 0 to 9 and the cursor 2, the requester lacks seven. It gets the
// oldest five of them, 7 down to 3, with the cursor 7 and More set.
func (c *collection) answer(query core.TRLQuery) (*core.TRLAnswer, error) {
	if len(c.updates) == 0 {
		return new(core.TRLAnswer), nil
	}
	last := c.nextIndex - 1
	if !query.Diff {
		return &core.TRLAnswer{Full: hashesOf(c.listed), Cursor: &last}, nil
	}
	kept := uint64(len(c.updates))
	wanted := kept
	if query.Cursor != nil {
		if *query.Cursor > last {
			refusal := core.Refuse(core.InvalidRequest, "the cursor is beyond the last index, %d", last)
			return nil, refusal.Because(core.CursorAhead)
		}
		wanted = last - *query.Cursor
	}
	if wanted > kept { // some are no longer kept, so the requester needs a full query
		return &core.TRLAnswer{More: true}, nil
	}
	if query.Most > 0 {
		wanted = min(wanted, query.Most)
	}
	sent := min(wanted, updatesInBatch)
	unsent := wanted - sent
	updates := slices.Clone(c.updates[kept-wanted : kept-unsent])
	slices.Reverse(updates)
	return &core.TRLAnswer{Updates: updates, Cursor: new(last - unsent), More: unsent > 0}, nil
}
