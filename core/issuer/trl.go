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
	// seed tells a requester from a namesake that was removed.
	seed   string
	source *core.RevocationList
	// listed is the requester's part of source, of which nothing expires before nextExpiry.
	listed     []core.Revocation
	nextExpiry time.Time
	updates    []core.TRLUpdate
	nextIndex  uint64
}

// RevokedTokens implements core.TokenManager.
func (i *Issuer) RevokedTokens(ctx context.Context, credential core.Credential, query core.TRLQuery) (*core.TRLAnswer, error) {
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
	c := i.collections.byID[requester.ID]
	if c == nil || c.seed != string(requester.Seed) {
		c = &collection{seed: string(requester.Seed)}
		// Indexes go on beyond any earlier process's, so an old cursor leads to a full query.
		if list.Inherited {
			if c.nextIndex, err = i.config.Sequence.NextNumber(i.config.Now()); err != nil {
				return nil, err
			}
			c.nextIndex <<= 20
		}
		i.collections.byID[requester.ID] = c
	}
	c.catchUp(list, requester, i.config.Now())
	return c.answer(query)
}

// pertainsTo follows RFC 9770 §1.1.
func pertainsTo(requester *core.Client) func(core.Revocation) bool {
	families := familiesOf(requester)
	return func(r core.Revocation) bool {
		return requester.IsResource && r.Audience == requester.ID || slices.Contains(families, r.Family)
	}
}

func familiesOf(client *core.Client) (families []string) {
	for _, audience := range client.Audiences() {
		families = append(families, client.TokenFamily(audience))
	}
	return families
}

func (c *collection) catchUp(list *core.RevocationList, requester *core.Client, now time.Time) {
	if list == c.source && (len(c.listed) == 0 || now.Before(c.nextExpiry)) {
		return
	}
	gone, pertains := map[string]bool{}, pertainsTo(requester)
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
		if listed = append(listed, token); len(listed) == 1 || token.Expires.Before(c.nextExpiry) {
			c.nextExpiry = token.Expires
		}
		if gone[token.ID] {
			delete(gone, token.ID)
			continue
		}
		if len(additions) == 0 || token.Batch != batch {
			additions, batch = append(additions, core.TRLUpdate{}), token.Batch
		}
		last := &additions[len(additions)-1]
		last.Added = append(last.Added, token.Hashes...)
	}
	if removed := hashesOf(slices.DeleteFunc(c.listed, func(token core.Revocation) bool { return !gone[token.ID] })); len(removed) > 0 {
		c.add(core.TRLUpdate{Removed: removed})
	}
	c.add(additions...)
	c.source, c.listed = list, listed
}

func hashesOf(tokens []core.Revocation) (hashes []core.TokenHash) {
	for _, token := range tokens {
		hashes = append(hashes, token.Hashes...)
	}
	return hashes
}

func (c *collection) add(updates ...core.TRLUpdate) {
	all := slices.Concat(c.updates, updates)
	c.updates, c.nextIndex = slices.Clone(all[max(0, len(all)-keptUpdates):]), c.nextIndex+uint64(len(updates))
}

// answer follows RFC 9770 §9. No index ever wraps around.
func (c *collection) answer(query core.TRLQuery) (*core.TRLAnswer, error) {
	answer := new(core.TRLAnswer)
	if len(c.updates) == 0 {
		return answer, nil
	}
	last, wanted := c.nextIndex-1, uint64(len(c.updates))
	switch cursor := query.Cursor; {
	case !query.Diff:
		return &core.TRLAnswer{Full: hashesOf(c.listed), Cursor: &last}, nil
	case cursor == nil:
	case *cursor > last:
		return nil, core.Refuse(core.InvalidRequest, "the cursor is beyond the last index, %d", last).Because(core.CursorAhead)
	case last-*cursor > wanted:
		return &core.TRLAnswer{More: true}, nil
	default:
		wanted = last - *cursor
	}
	if query.Most > 0 {
		wanted = min(wanted, query.Most)
	}
	sent := min(wanted, updatesInBatch)
	answer.Updates = slices.Clone(c.updates[uint64(len(c.updates))-wanted:][:sent])
	slices.Reverse(answer.Updates)
	answer.Cursor, answer.More = new(last-(wanted-sent)), sent < wanted
	return answer, nil
}
