package issuer

import (
	"crypto/sha256"
	"slices"
	"sync"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/b64"
	"github.com/edgeauth/edgeauth/internal/lru"
)

const rememberedTokens = 20_000

// issued remembers the latest tokens in memory, for the two things that a token
// itself cannot tell: whose a symmetric key is, and which tokens a client has.
type issued struct {
	mu     sync.Mutex
	tokens *lru.Map[string, core.Revocation]
	keys   *lru.Map[issuedKeyName, issuedKey]
}

// An issuedKeyName has the subject, since all users of a client share its family.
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
	return &issued{tokens: lru.New[string, core.Revocation](rememberedTokens), keys: lru.New[issuedKeyName, issuedKey](rememberedTokens)}
}

func revocationOf(claims *core.Claims, hashes ...core.TokenHash) core.Revocation {
	expires := claims.Expires
	if claims.Lifetime > 0 { // it counts down only from its first upload, which only a cnonce keeps from being late
		expires = expires.Add(max(claims.Lifetime, time.Hour))
	}
	return core.Revocation{ID: claims.ID, Family: claims.Family(), Audience: claims.Audience[0], Expires: expires, Hashes: hashes}
}

// revocationOfIssued hashes the token as its client gets it (RFC 9770 §4.2).
func revocationOfIssued(request *core.TokenRequest, response *core.TokenResponse, claims *core.Claims) core.Revocation {
	text := response.Token
	if request.Constrained || response.Format == core.CWT {
		text = []byte(b64.Encode(text))
	}
	return revocationOf(claims, sha256.Sum256(text))
}

func (m *issued) remember(token core.Revocation, response *core.TokenResponse, claims *core.Claims) {
	key := keyNameOf(claims, claims.Confirmation.KeyID)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tokens.DropOldest(func(old core.Revocation) bool { return old.Expires.Before(claims.IssuedAt) })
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

// profileOfKey returns "" unless the key has a valid token.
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
	return m.tokens.Peek(id)
}

func (m *issued) validTokensOf(families []string, now time.Time) (tokens []core.Revocation) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, token := range m.tokens.All() {
		if now.Before(token.Expires) && slices.Contains(families, token.Family) {
			tokens = append(tokens, token)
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
