package client

import (
	"context"
	"net/url"
	"sync"

	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/cached"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
)

// profileSteps are what a client does differently in each ACE profile.
type profileSteps struct {
	// associate presents a token to a server, and returns a connection that proves the token's key.
	associate func(c *Client, ctx context.Context, server *url.URL, token *Token) (*udp.Conn, error)
	// updateRequest returns the request to /authz-info that gives a live association a new token.
	updateRequest func(token *Token) (CoAPRequest, error)
	// ownKey returns the key to bind tokens to, or nil to have the issuer generate one.
	ownKey func(config *Config) *core.Key
}

// stepsByProfile has an entry for each of core.Profiles. A test checks that.
var stepsByProfile = map[core.Profile]profileSteps{
	core.CoAPDTLS: {
		associate:     (*Client).associateByDTLS,
		updateRequest: func(token *Token) (CoAPRequest, error) { return uploadOf(token), nil },
		ownKey:        func(config *Config) *core.Key { return config.DTLSKey },
	},
	core.CoAPOSCORE: {
		associate: (*Client).associateByOSCORE,
		updateRequest: func(token *Token) (CoAPRequest, error) {
			return oscoreUploadRequest(ace.Upload{Token: uploadOf(token).Body})
		},
		ownKey: func(*Config) *core.Key { return nil },
	},
}

// profileOf returns the first profile that has the URL scheme of target, or "" if there is none.
func profileOf(target *url.URL) core.Profile {
	for _, profile := range core.Profiles() {
		if profile.Traits().Scheme == target.Scheme {
			return profile
		}
	}
	return ""
}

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
