package store

import (
	"slices"
	"strings"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/lru"
)

const (
	cachedClients = 2048
	// maxCachedClientBytes leaves out large records, whose size a client chooses when it registers itself.
	maxCachedClientBytes = 2048
)

// A clientCache saves decrypting and decoding the records of recently used clients.
//
// It does not save reading them. An entry counts only if its ciphertext is the one that has just been read. So it is
// never stale, whichever node or transaction has changed or removed the client.
type clientCache struct {
	mu      sync.Mutex
	clients *lru.Map[string, decodedClient]
}

type decodedClient struct {
	ciphertext string
	client     *core.Client
}

func newClientCache() *clientCache {
	return &clientCache{clients: lru.New[string, decodedClient](cachedClients)}
}

// get returns a copy of the client that was decoded from ciphertext, or nil.
func (c *clientCache) get(id string, ciphertext []byte) *core.Client {
	c.mu.Lock()
	defer c.mu.Unlock()
	known, found := c.clients.Get(id)
	if !found || known.ciphertext != string(ciphertext) {
		c.clients.Delete(id)
		return nil
	}
	return cloneClient(known.client)
}

func (c *clientCache) put(client *core.Client, ciphertext []byte) {
	if len(ciphertext) > maxCachedClientBytes {
		return
	}
	own := cloneClient(client)
	own.ID = strings.Clone(own.ID) // it may be part of a large request
	c.mu.Lock()
	defer c.mu.Unlock()
	c.clients.Put(own.ID, decodedClient{string(ciphertext), own})
}

// cloneClient returns a copy that its owner may change. It shares only the keys, which never change.
func cloneClient(client *core.Client) *core.Client {
	own := *client
	own.Seed = slices.Clone(own.Seed)
	own.PSK = slices.Clone(own.PSK)
	own.Certificate = slices.Clone(own.Certificate)
	own.OtherKeys = slices.Clone(own.OtherKeys)
	own.Grants = slices.Clone(own.Grants)
	own.Allowed = cloneAllowances(own.Allowed)
	own.RedirectURIs = slices.Clone(own.RedirectURIs)
	own.Texts = slices.Clone(own.Texts)
	if own.Registration != nil {
		registration := *own.Registration
		registration.Cap = cloneAllowances(registration.Cap)
		registration.GrantCap = slices.Clone(registration.GrantCap)
		registration.Contacts = slices.Clone(registration.Contacts)
		own.Registration = &registration
	}
	return &own
}

func cloneAllowances(allowed []core.Allowance) []core.Allowance {
	own := slices.Clone(allowed)
	for i := range own {
		own[i].Scope = slices.Clone(own[i].Scope)
	}
	return own
}
