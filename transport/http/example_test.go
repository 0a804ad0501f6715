package http_test

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

// newDPoPRequest stands for an issuer and its client. It returns a request with a token and a proof of its key.
func newDPoPRequest(issuerKey *core.Key, url string) *http.Request {
	clientKey := must(core.GenerateKey("", core.ES256))
	token := must(jwt.Codec{}.Seal(context.Background(), &core.Claims{
		Issuer:       "https://as.example",
		Subject:      "switch",
		ClientID:     "switch",
		ID:           "token-1",
		Audience:     []string{"lamp"},
		Scope:        core.Scope{"dim"},
		IssuedAt:     time.Now(),
		Expires:      time.Now().Add(time.Hour),
		Confirmation: core.Confirmation{JWKThumbprint: new(clientKey.JWKThumbprint())},
	}, core.Protection{Signing: issuerKey}))
	tokenHash := sha256.Sum256(token)
	request := httptest.NewRequest(http.MethodPut, url, nil)
	request.Header.Set("Authorization", "DPoP "+string(token))
	request.Header.Set("DPoP", must(jwt.SignDPoP(&core.DPoPProof{
		Signature: core.Signature{Key: clientKey},
		ID:        "proof-1",
		Method:    request.Method,
		URL:       url,
		IssuedAt:  time.Now(),
		TokenHash: tokenHash[:],
	})))
	return request
}

// A handler runs only for a request that proves possession of its token's key, and has the scope.
func ExampleGuard_Require() {
	issuerKey := must(core.GenerateKey("as-1", core.ES256))
	keys := new(core.Keyring)
	keys.Trust("https://as.example", issuerKey)
	guard := must(edgehttp.NewGuard(edgehttp.GuardConfig{
		PublicURLs: []string{"https://lamp.example"},
		Verifier: must(verifier.New(verifier.Config{
			Audiences: []string{"lamp"},
			Keys:      keys,
			Decoders:  []core.Decoder{jwt.Codec{}},
		})),
	}))
	handler := guard.Require("dim")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		access, _ := core.AccessFrom(r.Context())
		_, _ = fmt.Fprint(w, "dimmed by ", access.ClientID)
	}))

	request := newDPoPRequest(issuerKey, "https://lamp.example/level")
	response := httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	fmt.Println(response.Code, response.Body)

	// The token alone is useless.
	request.Header.Del("DPoP")
	response = httptest.NewRecorder()
	handler.ServeHTTP(response, request)
	fmt.Println(response.Code, response.Body)
	// Output:
	// 200 dimmed by switch
	// 401 {"error":"invalid_dpop_proof","error_description":"the DPoP header is missing"}
}
