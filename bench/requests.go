package main

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"runtime"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	josejwt "github.com/go-jose/go-jose/v4/jwt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/internal/speed"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

const resourceURL = issuerURL + "/whoami"

func requestRows() []speed.Row {
	return []speed.Row{
		admittingRow("request/dpop", 1),
		admittingRow("request/dpop-10000-devices", 10_000),
		{Name: "request/two-cores", Start: startScaling},
	}
}

func newProof(url string, key *core.Key, token []byte) string {
	hash := sha256.Sum256(token)
	return must(jwt.SignDPoP(&core.DPoPProof{
		Signature: core.Signature{Key: key},
		ID:        rand.Text(),
		Method:    "GET",
		URL:       url,
		IssuedAt:  time.Now(),
		TokenHash: hash[:],
	}))
}

// A device has a key of its own, and a token for that key.
type device struct {
	key   *core.Key
	token []byte
	text  string
}

// admittingRow times a fresh DPoP proof with its replay check, from a number of devices in turn. Each device has
// already sent both sides a few requests, so that they have cached what they can. The peer's cache has no limit.
func admittingRow(name string, count int) speed.Row {
	return speed.Row{Name: name, Start: func(ctx context.Context) func(int) []speed.Side {
		s := newSite(core.ES256)
		peer := newJOSEServer(issuerURL, s.issuer)
		policy := core.Policy{Scope: core.Scope{"read"}}
		target := core.Target{Method: "GET", URLs: []string{resourceURL}, Policy: policy}
		ours := func(d *device, text string) error {
			proof, err := jwt.ParseDPoP(text)
			if err != nil {
				return err
			}
			_, err = s.verifier.Admit(ctx, verifier.Request{Token: d.token, Proof: proof, Target: target})
			return err
		}
		theirs := func(d *device, proof string) error { return peer.admit(d.text, proof, resourceURL) }

		devices := make([]*device, count)
		for i := range devices {
			key := must(core.GenerateKey("", core.ES256))
			token := s.tokenFor(key, jwt.Codec{})
			devices[i] = &device{key: key, token: token, text: string(token)}
		}
		const earlierTurns = 3 // after three proofs, the verifier has a table for the key
		for turn := range earlierTurns * count {
			d := devices[turn%count]
			proof := newProof(resourceURL, d.key, d.token)
			check(ours(d, proof))
			if turn < count { // the peer caches all that it ever will at the first request
				check(theirs(d, proof))
			}
		}

		turn := 0
		return func(batch int) []speed.Side {
			senders, proofs := make([]*device, batch), make([]string, batch)
			for i := range batch {
				senders[i] = devices[turn%count]
				proofs[i] = newProof(resourceURL, senders[i].key, senders[i].token)
				turn++
			}
			return []speed.Side{
				speed.Timed("edgeauth", batch, func(i int) error { return ours(senders[i], proofs[i]) }),
				speed.Timed("go-jose", batch, func(i int) error { return theirs(senders[i], proofs[i]) }),
			}
		}
	}}
}

// startScaling calls the net/http middleware without sockets, since their other end would take one of the cores.
func startScaling(ctx context.Context) func(int) []speed.Side {
	s := newSite(core.ES256)
	token := s.token(jwt.Codec{})
	guard := must(edgehttp.NewGuard(edgehttp.GuardConfig{Verifier: s.verifier, PublicURLs: []string{issuerURL}}))
	handler := guard.Require("read")(http.HandlerFunc(serveReading))
	side := func(name string, cores, batch int) speed.Side {
		const times = 4 // so that starting the second core is a small part
		requests := make([]*http.Request, times*batch)
		for i := range requests {
			requests[i] = provenRequest(ctx, resourceURL, s.client, token)
			requests[i].TLS = new(tls.ConnectionState)
		}
		return speed.Side{Name: name, Turn: func() (time.Duration, error) {
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
			start := time.Now()
			err := together(inFlight, len(requests), func(i int) error {
				response := httptest.NewRecorder()
				handler.ServeHTTP(response, requests[i])
				return speed.Verdict(response.Code == http.StatusOK)
			})
			return time.Since(start) / times, err
		}}
	}
	return func(batch int) []speed.Side {
		return []speed.Side{side("edgeauth", 2, batch), side("one core", 1, batch)}
	}
}

// A joseServer is what one writes to check DPoP with go-jose.
type joseServer struct {
	open               func(string) (*joseClaims, error)
	issuer             string
	tokens, usedProofs sync.Map
}

func newJOSEServer(issuer string, key *core.Key) *joseServer {
	return &joseServer{open: joseOpener(issuer, key), issuer: issuer}
}

func (s *joseServer) claimsOf(token string, hash [sha256.Size]byte) (*joseClaims, error) {
	if cached, found := s.tokens.Load(hash); found {
		return cached.(*joseClaims), cached.(*joseClaims).check(s.issuer)
	}
	claims, err := s.open(token)
	if err != nil {
		return nil, err
	}
	s.tokens.Store(hash, claims)
	return claims, nil
}

func (s *joseServer) admit(token, proof, url string) error {
	hash := sha256.Sum256([]byte(token))
	claims, err := s.claimsOf(token, hash)
	if err != nil {
		return err
	}
	parsed, err := josejwt.ParseSigned(proof, []jose.SignatureAlgorithm{jose.ES256})
	if err != nil {
		return err
	}
	header := parsed.Headers[0]
	var payload struct {
		ID        string `json:"jti"`
		Method    string `json:"htm"`
		URL       string `json:"htu"`
		IssuedAt  int64  `json:"iat"`
		TokenHash string `json:"ath"`
	}
	if err := parsed.Claims(header.JSONWebKey, &payload); err != nil {
		return err
	}
	thumbprint, err := header.JSONWebKey.Thumbprint(crypto.SHA256)
	if err != nil {
		return err
	}
	encode := base64.RawURLEncoding.EncodeToString
	age := time.Now().Unix() - payload.IssuedAt
	_, isReplay := s.usedProofs.LoadOrStore(payload.ID, true)

	isProof := header.ExtraHeaders[jose.HeaderType] == "dpop+jwt"
	isFresh := !isReplay && -30 <= age && age <= 60
	fitsRequest := payload.Method == "GET" && payload.URL == url
	fitsToken := payload.TokenHash == encode(hash[:]) && claims.Confirmation.Thumbprint == encode(thumbprint)
	return speed.Verdict(isProof && isFresh && fitsRequest && fitsToken && claims.Scope == "read")
}
