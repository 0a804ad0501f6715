package issuer

import (
	"crypto/sha256"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

const rememberedTokens = 20_000

// issued remembers the latest tokens in memory. It answers two questions that a token itself cannot:
// who owns a symmetric key, and which tokens a client has.
type issued struct {
	mu     sync.Mutex
	tokens *lru.Map[string, *rememberedToken]
	keys   *lru.Map[issuedKeyName, issuedKey]
}

type rememberedToken struct {
	core.Revocation
	sources []string
	// listed is set once the token is on the revocation list.
	listed bool
}

// An issuedKeyName identifies a symmetric key and its owner. It includes the subject,
// since all users of a client share one token family.
type issuedKeyName struct {
	family, id string
	subject    core.Actor
}

func keyNameOf(claims *core.Claims, id string) issuedKeyName {
	return issuedKeyName{claims.Family(), id, core.Actor{Subject: claims.Subject, Issuer: claims.SubjectIssuer}}
}

type issuedKey struct {
	profile core.Profile
	expires time.Time
}

func newIssued() *issued {
	return &issued{
		tokens: lru.New[string, *rememberedToken](rememberedTokens),
		keys:   lru.New[issuedKeyName, issuedKey](rememberedTokens),
	}
}

// revocationOf returns the record that revokes a token, and says how long it must be kept.
func revocationOf(claims *core.Claims, hashes ...core.TokenHash) core.Revocation {
	expires := claims.Expires
	if claims.Lifetime > 0 {
		// A server without a clock starts the countdown at the first upload. Without a cnonce, that upload can be late.
		expires = expires.Add(max(claims.Lifetime, time.Hour))
	}
	return core.Revocation{
		ID:       claims.ID,
		Family:   claims.Family(),
		Audience: claims.Audience[0],
		Expires:  expires,
		Hashes:   hashes,
	}
}

// revocationOfIssued is revocationOf with the hash of the token, in the form that its client receives (RFC 9770 §4.2).
func revocationOfIssued(request *core.TokenRequest, response *core.TokenResponse, claims *core.Claims) core.Revocation {
	text := response.Token
	if request.Policies().BinaryToken || response.Format == core.CWT {
		text = []byte(b64.Encode(text))
	}
	return revocationOf(claims, sha256.Sum256(text))
}

// remember records a token, and its symmetric key if it is for an ACE profile. It also deletes expired records.
func (m *issued) remember(token *rememberedToken, response *core.TokenResponse, claims *core.Claims) {
	key := keyNameOf(claims, claims.Confirmation.KeyID)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tokens.DropOldest(func(old *rememberedToken) bool { return old.Expires.Before(claims.IssuedAt) })
	m.keys.DropOldest(func(old issuedKey) bool { return old.expires.Before(claims.IssuedAt) })
	m.tokens.Put(token.ID, token)
	_, isUpdate := m.keys.Peek(key)
	isNew := response.Key != nil && response.Key.IsSecret() && response.Profile != ""
	if isNew {
		key.id = response.Key.ID()
	}
	if isNew || isUpdate {
		m.keys.Put(key, issuedKey{response.Profile, claims.Expires})
	}
}

// profileOfKey returns the profile that a key was issued for, or "" if the key has no unexpired token.
func (m *issued) profileOfKey(name issuedKeyName, now time.Time) core.Profile {
	m.mu.Lock()
	defer m.mu.Unlock()
	if key, _ := m.keys.Peek(name); now.Before(key.expires) {
		return key.profile
	}
	return ""
}

func (m *issued) token(id string) (core.Revocation, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	token, found := m.tokens.Peek(id)
	if !found {
		return core.Revocation{}, false
	}
	return token.Revocation, true
}

func (m *issued) markListed(id string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if token, found := m.tokens.Peek(id); found {
		token.listed = true
	}
}

// tokensEndedBy returns the tokens that become invalid when these IDs or families are revoked, in order of expiry.
// It leaves out those that are on the revocation list already.
func (m *issued) tokensEndedBy(names []string, now time.Time) []core.Revocation {
	revoked := make(map[string]bool, len(names))
	for _, name := range names {
		revoked[name] = true
	}
	isRevoked := func(name string) bool { return revoked[name] }
	m.mu.Lock()
	defer m.mu.Unlock()
	var tokens []core.Revocation
	for _, token := range m.tokens.All() {
		claims := core.Claims{ID: token.ID, FamilyID: token.Family, Sources: token.sources}
		if !token.listed && now.Before(token.Expires) && claims.RevokedBy(isRevoked) {
			tokens = append(tokens, token.Revocation)
		}
	}
	slices.SortFunc(tokens, func(a, b core.Revocation) int { return a.Expires.Compare(b.Expires) })
	return tokens
}

// Remembers reports whether token is among the latest that this Issuer has made.
func (i *Issuer) Remembers(token *core.Token) bool {
	_, found := i.issued.token(token.Claims.ID)
	return found && token.ProtectedBy == i.config.URL
}
