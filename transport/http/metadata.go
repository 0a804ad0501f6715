package http

import (
	"net/http"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// serverMetadata follows RFC 8414 §2 and RFC 9449 §5.1.
type serverMetadata struct {
	Issuer         string           `json:"issuer"`
	TokenEndpoint  string           `json:"token_endpoint"`
	JWKSURI        string           `json:"jwks_uri"`
	ResponseTypes  []string         `json:"response_types_supported"`
	GrantTypes     []core.GrantType `json:"grant_types_supported"`
	AuthMethods    []string         `json:"token_endpoint_auth_methods_supported"`
	DPoPAlgorithms []string         `json:"dpop_signing_alg_values_supported"`
}

func (e *endpoints) serveMetadata(w http.ResponseWriter, _ *http.Request) error {
	writeJSON(w, http.StatusOK, serverMetadata{
		Issuer:         e.IssuerURL,
		TokenEndpoint:  e.urlOf("/token"),
		JWKSURI:        e.urlOf("/jwks"),
		ResponseTypes:  []string{},
		GrantTypes:     e.GrantTypes,
		AuthMethods:    []string{"client_secret_basic", "client_secret_post"},
		DPoPAlgorithms: jwt.DPoPAlgorithms(),
	})
	return nil
}

func (e *endpoints) serveKeys(w http.ResponseWriter, _ *http.Request) error {
	set, err := jwt.MarshalKeySet(e.Keys())
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/jwk-set+json")
	w.Header().Set("Cache-Control", "max-age=60")
	_, _ = w.Write(set)
	return nil
}
