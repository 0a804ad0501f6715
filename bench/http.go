package main

import (
	"bytes"
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/speed"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func httpRows() []speed.Row {
	return []speed.Row{{Name: "issue/http", Start: startIssuing}, {Name: "serve/https", Start: startServingHTTPS}}
}

// sender returns a function that sends a request, and fails unless the status is 200. It reuses its connections.
func (s *server) sender() func(*http.Request) ([]byte, error) {
	transport := &http.Transport{TLSClientConfig: s.trust(), MaxIdleConnsPerHost: inFlight}
	return func(request *http.Request) ([]byte, error) {
		response, err := transport.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		body, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK {
			err = fmt.Errorf("%s: %s", response.Status, body)
		}
		return body, errors.Join(err, response.Body.Close())
	}
}

// startIssuing has both servers issue ES256 JWTs for client credentials. fosite binds no token to a key, so edgeauth
// issues bearer tokens too.
func startIssuing(ctx context.Context) func(int) []speed.Side {
	ours, theirs := startServer(ctx, "edgeauth"), startServer(ctx, "fosite")
	must(must(edgeauth.OpenAdmin(ours.dir)).AddResource(ctx, edgeauth.Resource{Audience: "api", AllowBearer: true}))
	asking := func(s *server, secret string) func(int) error {
		send := s.sender()
		return func(int) error {
			form := strings.NewReader("grant_type=client_credentials&scope=read&audience=api")
			request := must(http.NewRequestWithContext(ctx, http.MethodPost, s.Issuer+"/token", form))
			request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
			request.SetBasicAuth("sensor-1", secret)
			body, err := send(request)
			if err != nil {
				return err
			}
			return speed.Verdict(bytes.Contains(body, []byte(`"access_token":"eyJhbGciOiJFUzI1Ni`)))
		}
	}
	askOurs := asking(ours, ours.register(ctx, "sensor-1", "api").ClientSecret)
	askTheirs := asking(theirs, fositeSecret)
	return func(batch int) []speed.Side {
		return []speed.Side{ours.side(batch, askOurs), theirs.side(batch, askTheirs)}
	}
}

// startServingHTTPS gives the peer the node's public key, so that both take the same token.
func startServingHTTPS(ctx context.Context) func(int) []speed.Side {
	ours, theirs := startServer(ctx, "edgeauth"), startServer(ctx, "go-jose")
	config := ours.register(ctx, "sensor-1", audience)
	token := must(must(client.New(config)).HTTPToken(ctx))
	sendOurs, sendTheirs := ours.sender(), theirs.sender()
	jwk := must(jwt.MarshalKey(must(must(edgeauth.OpenAdmin(ours.dir)).ExportKey(ctx, "", false))))
	trustURL := theirs.Issuer + "/trust?issuer=" + ours.Issuer
	must(sendTheirs(must(http.NewRequestWithContext(ctx, http.MethodPut, trustURL, bytes.NewReader(jwk)))))
	side := func(s *server, send func(*http.Request) ([]byte, error), batch int) speed.Side {
		requests := make([]*http.Request, batch)
		for i := range requests {
			requests[i] = provenRequest(ctx, s.Issuer+"/reading", token.Key, token.Value)
		}
		return s.side(batch, func(i int) error {
			_, err := send(requests[i])
			return err
		})
	}
	return func(batch int) []speed.Side {
		return []speed.Side{side(ours, sendOurs, batch), side(theirs, sendTheirs, batch)}
	}
}

func provenRequest(ctx context.Context, url string, key *core.Key, token []byte) *http.Request {
	request := must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	request.Header.Set("Authorization", "DPoP "+string(token))
	request.Header.Set("DPoP", newProof(url, key, token))
	return request
}

// listenTLS starts a peer's server, and writes its certificate to ca.pem, where a node has that of its CA.
func listenTLS(dir string, handler http.Handler) edgeauth.Addresses {
	listener := httptest.NewTLSServer(handler)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: listener.Certificate().Raw})
	check(os.WriteFile(filepath.Join(dir, "ca.pem"), certificate, 0o600))
	return edgeauth.Addresses{Issuer: listener.URL}
}

func serveJOSE(dir string) edgeauth.Addresses {
	var guard atomic.Pointer[joseServer]
	routes := http.NewServeMux()
	routes.HandleFunc("PUT /trust", func(_ http.ResponseWriter, r *http.Request) {
		guard.Store(newJOSEServer(r.URL.Query().Get("issuer"), must(jwt.ParseKey(must(io.ReadAll(r.Body))))))
	})
	routes.HandleFunc("GET /reading", func(w http.ResponseWriter, r *http.Request) {
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "DPoP ")
		if err := guard.Load().admit(token, r.Header.Get("DPoP"), "https://"+r.Host+r.URL.Path); err != nil {
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		serveReading(w, r)
	})
	return listenTLS(dir, routes)
}
