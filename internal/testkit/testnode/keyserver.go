package testnode

import (
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/go-jose/go-jose/v4"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A KeyServer publishes a JWK Set over TLS on loopback, at any path.
type KeyServer struct {
	*httptest.Server
	// Fetches counts the requests.
	Fetches atomic.Int32
	// Settings is the [fetch] table that lets a node reach the server.
	Settings string
	set      atomic.Pointer[[]byte]
}

// NewKeyServer starts a server with an empty set.
func NewKeyServer(t *testing.T) *KeyServer {
	s := new(KeyServer)
	s.Publish(nil)
	s.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		s.Fetches.Add(1)
		_, _ = w.Write(*s.set.Load())
	}))
	t.Cleanup(s.Close)
	caFile := kit.CertificateFile(t, s.Certificate())
	s.Settings = fmt.Sprintf("[fetch]\norigins = [%q]\nnetworks = ['127.0.0.1']\nca_files = [%q]\n", s.URL, caFile)
	return s
}

// Publish replaces the set with the identities' keys and chains, under these IDs.
func (s *KeyServer) Publish(byKeyID map[string]*kit.Identity) {
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}}
	for id, identity := range byKeyID {
		key := jose.JSONWebKey{Key: identity.Key.Public(), KeyID: id, Certificates: identity.Chain}
		set.Keys = append(set.Keys, key)
	}
	s.Serve(kit.Must(json.Marshal(set)))
}

// Serve replaces the set with any document.
func (s *KeyServer) Serve(document []byte) { s.set.Store(&document) }

// Roots trusts the server.
func (s *KeyServer) Roots() *x509.CertPool {
	roots := x509.NewCertPool()
	roots.AddCert(s.Certificate())
	return roots
}
