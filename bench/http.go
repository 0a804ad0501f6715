package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/client"
	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/speed"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

func httpRows(l *launcher) []speed.Row {
	return []speed.Row{
		{Name: "issue/http", Start: l.startIssuing},
		httpsRow(l, "serve/https", inFlight),
		httpsRow(l, "serve/https-one-in-flight", 1),
	}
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
func (l *launcher) startIssuing(ctx context.Context) func(int) []speed.Side {
	ours, theirs := l.startNode(ctx, ""), l.startPeer(ctx, "fosite")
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

// httpsRow gives the peer the node's public key, so that both take the same token.
func httpsRow(l *launcher, name string, workers int) speed.Row {
	return speed.Row{Name: name, Start: func(ctx context.Context) func(int) []speed.Side {
		ours, theirs := l.startNode(ctx, ""), l.startPeer(ctx, "go-jose")
		token := must(must(client.New(ours.register(ctx, webIdentity.ClientID, audience))).HTTPToken(ctx))
		jwk := must(jwt.MarshalKey(must(must(edgeauth.OpenAdmin(ours.dir)).ExportKey(ctx, "", false))))
		trustURL := theirs.Issuer + "/trust?issuer=" + ours.Issuer
		must(theirs.sender()(must(http.NewRequestWithContext(ctx, http.MethodPut, trustURL, bytes.NewReader(jwk)))))
		answer := string(must(json.Marshal(webIdentity))) + "\n"
		get := provenGET{path: "/whoami", token: token, answer: answer, workers: workers}
		return get.sides(ctx, ours, theirs)
	}}
}

var webIdentity = identity{ClientID: "sensor-1", Scope: "read", Format: "jwt", Proof: "dpop"}

// A provenGET is a request with a fresh DPoP proof each time, and the answer that it must get.
type provenGET struct {
	path    string
	token   *client.Token
	answer  string
	workers int
}

// sides returns the function that prepares a round.
func (g provenGET) sides(ctx context.Context, ours, theirs *server) func(int) []speed.Side {
	sendOurs, sendTheirs := ours.sender(), theirs.sender()
	side := func(s *server, send func(*http.Request) ([]byte, error), batch int) speed.Side {
		requests := make([]*http.Request, batch)
		for i := range requests {
			requests[i] = provenRequest(ctx, s.Issuer+g.path, g.token.Key, g.token.Value)
		}
		return s.sideWith(g.workers, batch, func(i int) error {
			body, err := send(requests[i])
			if err != nil {
				return err
			}
			return speed.Verdict(string(body) == g.answer)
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
	writePEM(filepath.Join(dir, "ca.pem"), "CERTIFICATE", listener.Certificate().Raw)
	return edgeauth.Addresses{Issuer: listener.URL}
}

func serveJOSE(dir string) edgeauth.Addresses {
	var guard atomic.Pointer[joseServer]
	routes := http.NewServeMux()
	routes.HandleFunc("PUT /trust", func(_ http.ResponseWriter, r *http.Request) {
		guard.Store(newJOSEServer(r.URL.Query().Get("issuer"), must(jwt.ParseKey(must(io.ReadAll(r.Body))))))
	})
	routes.HandleFunc("GET /whoami", func(w http.ResponseWriter, r *http.Request) {
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "DPoP ")
		if err := guard.Load().admit(token, r.Header.Get("DPoP"), "https://"+r.Host+r.URL.Path); err != nil {
			http.Error(w, err.Error(), http.StatusUnauthorized)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		_ = json.NewEncoder(w).Encode(webIdentity)
	})
	return listenTLS(dir, routes)
}
