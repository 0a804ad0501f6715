package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"net/http"

	"github.com/ory/fosite"
	"github.com/ory/fosite/compose"
	"github.com/ory/fosite/handler/oauth2"
	"github.com/ory/fosite/storage"
	fositejwt "github.com/ory/fosite/token/jwt"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/speed"
)

const fositeSecret = "a-client-secret-of-the-length-that-edgeauth-draws-for-its-own-clients"

// sha256Hasher replaces fosite's bcrypt, whose cost would hide everything else.
type sha256Hasher struct{}

func (sha256Hasher) Hash(_ context.Context, secret []byte) ([]byte, error) {
	hash := sha256.Sum256(secret)
	return hash[:], nil
}

func (h sha256Hasher) Compare(ctx context.Context, hash, secret []byte) error {
	return speed.Verdict(subtle.ConstantTimeCompare(hash, must(h.Hash(ctx, secret))) == 1)
}

// serveFosite follows fosite's README, with only the handler for client credentials.
func serveFosite(dir string) edgeauth.Addresses {
	config := &fosite.Config{
		GlobalSecret:        secret.Bytes(32),
		ClientSecretsHasher: sha256Hasher{},
		AccessTokenIssuer:   issuerURL,
	}
	memory := storage.NewMemoryStore()
	memory.Clients["sensor-1"] = &fosite.DefaultClient{
		ID:         "sensor-1",
		Secret:     must(sha256Hasher{}.Hash(context.Background(), []byte(fositeSecret))),
		GrantTypes: []string{"client_credentials"},
		Scopes:     []string{"read"},
		Audience:   []string{"api"},
	}
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	getKey := func(context.Context) (any, error) { return key, nil }
	strategy := compose.NewOAuth2JWTStrategy(getKey, compose.NewOAuth2HMACStrategy(config), config)
	provider := compose.Compose(config, memory, strategy, compose.OAuth2ClientCredentialsGrantFactory)

	return listenTLS(dir, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := r.Context()
		session := &oauth2.JWTSession{JWTClaims: &fositejwt.JWTClaims{}, JWTHeader: &fositejwt.Headers{}}
		request, err := provider.NewAccessRequest(ctx, r, session)
		if err != nil {
			provider.WriteAccessError(ctx, w, request, err)
			return
		}
		session.JWTClaims.Subject = request.GetClient().GetID()
		session.JWTClaims.Add("client_id", session.JWTClaims.Subject)
		request.GrantScope(request.GetRequestedScopes()[0])
		request.GrantAudience(request.GetRequestedAudience()[0])
		response, err := provider.NewAccessResponse(ctx, request)
		if err != nil {
			provider.WriteAccessError(ctx, w, request, err)
			return
		}
		provider.WriteAccessResponse(ctx, w, request, response)
	}))
}
