package client

import (
	"net/url"
	"sync"

	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// nonces keeps the latest nonce of each server (RFC 9449 §9), and counts its uses. The zero value is empty.
type nonces struct {
	mu       sync.Mutex
	byOrigin map[string]*nonce
}

type nonce struct {
	value string
	uses  uint32
}

// use counts a use of the server's nonce, and returns it. It returns the zero nonce if the server has given none.
func (n *nonces) use(server *url.URL) nonce {
	n.mu.Lock()
	defer n.mu.Unlock()
	latest := n.byOrigin[urlnorm.Origin(server)]
	if latest == nil {
		return nonce{}
	}
	latest.uses++
	return *latest
}

// store keeps a nonce that the server has sent. If it is the same as before, its count continues.
func (n *nonces) store(server *url.URL, value string) {
	if value == "" {
		return
	}
	origin := urlnorm.Origin(server)
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.byOrigin == nil {
		n.byOrigin = map[string]*nonce{}
	}
	if latest := n.byOrigin[origin]; latest == nil || latest.value != value {
		n.byOrigin[origin] = &nonce{value: value}
	}
}
