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
	return []speed.Row{{Name: "request/dpop", Start: startAdmitting}, {Name: "request/two-cores", Start: startScaling}}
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

// startAdmitting times a fresh DPoP proof with its replay check. Both sides have the token cached.
func startAdmitting(ctx context.Context) func(int) []speed.Side {
	s := newSite(core.ES256)
	token := s.token(jwt.Codec{})
	text := string(token)
	peer := newJOSEServer(issuerURL, s.issuer)
	target := core.Target{Method: "GET", URLs: []string{resourceURL}, Policy: core.Policy{Scope: core.Scope{"read"}}}
	return func(batch int) []speed.Side {
		proofs := make([]string, batch)
		for i := range proofs {
			proofs[i] = newProof(resourceURL, s.client, token)
		}
		ours := func(i int) error {
			proof, err := jwt.ParseDPoP(proofs[i])
			if err != nil {
				return err
			}
			_, err = s.verifier.Admit(ctx, verifier.Request{Token: token, Proof: proof, Target: target})
			return err
		}
		theirs := func(i int) error { return peer.admit(text, proofs[i], resourceURL) }
		return []speed.Side{speed.Timed("edgeauth", batch, ours), speed.Timed("go-jose", batch, theirs)}
	}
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
