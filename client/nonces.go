package client

import (
	"net/url"
	"sync"

	"github.com/edgeauth/edgeauth/internal/wire/urlnorm"
)

// nonces keeps each server's latest nonce apart (RFC 9449 §9), and counts its uses. The zero value is empty.
type nonces struct {
	mu       sync.Mutex
	byOrigin map[string]*nonce
}

type nonce struct {
	value string
	uses  uint32
}

// use returns the zero nonce if the server has given none.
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

func (n *nonces) note(server *url.URL, value string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.byOrigin == nil {
		n.byOrigin = map[string]*nonce{}
	}
	if latest := n.byOrigin[urlnorm.Origin(server)]; value != "" && (latest == nil || latest.value != value) {
		n.byOrigin[urlnorm.Origin(server)] = &nonce{value: value}
	}
}
