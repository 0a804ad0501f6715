package client

import (
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/cached"
)

// profileTokens caches one token for each profile. The zero value is empty.
type profileTokens struct {
	mu        sync.Mutex
	byProfile map[core.Profile]*cached.Value[*Token]
}

func (t *profileTokens) of(profile core.Profile) *cached.Value[*Token] {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byProfile == nil {
		t.byProfile = map[core.Profile]*cached.Value[*Token]{}
	}
	if t.byProfile[profile] == nil {
		t.byProfile[profile] = new(cached.Value[*Token])
	}
	return t.byProfile[profile]
}

// Drop removes token from whichever cache has it.
func (t *profileTokens) Drop(token *Token) {
	for _, profile := range core.Profiles() {
		t.of(profile).Drop(token)
	}
}
