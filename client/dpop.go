package client

import (
	"cmp"
	"crypto/sha256"
	"net/http"
	"net/url"
	"sync"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/urlnorm"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// addDPoP signs a fresh proof for request and, unless it is nil, for token.
func (c *Client) addDPoP(request *http.Request, key *core.Key, token []byte) error {
	proof := &core.DPoPProof{
		Key: key, ID: secret.Text(16), IssuedAt: c.config.Now(), Nonce: c.nonces.of(request.URL),
		Method: cmp.Or(request.Method, http.MethodGet),
		URL:    request.URL.Scheme + "://" + cmp.Or(request.Host, request.URL.Host) + cmp.Or(request.URL.EscapedPath(), "/"),
	}
	if token != nil {
		hash := sha256.Sum256(token)
		proof.TokenHash = hash[:]
		request.Header.Set("Authorization", "DPoP "+string(token))
	}
	signed, err := jwt.SignDPoP(proof)
	request.Header.Set("DPoP", signed)
	return err
}

// nonces keeps each server's latest nonce apart (RFC 9449 §9). The zero value is empty.
type nonces struct {
	mu       sync.Mutex
	byOrigin map[string]string
}

func (n *nonces) of(server *url.URL) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.byOrigin[urlnorm.Origin(server)]
}

func (n *nonces) note(server *url.URL, response *http.Response) {
	nonce := response.Header.Get("DPoP-Nonce")
	if nonce == "" {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.byOrigin == nil {
		n.byOrigin = map[string]string{}
	}
	n.byOrigin[urlnorm.Origin(server)] = nonce
}
