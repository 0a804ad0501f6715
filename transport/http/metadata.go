package http

import (
	"net/http"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// serverMetadata follows RFC 8414 §2, RFC 8705 §3.3 and RFC 9449 §5.1.
type serverMetadata struct {
	Issuer                   string           `json:"issuer"`
	TokenEndpoint            string           `json:"token_endpoint"`
	JWKSURI                  string           `json:"jwks_uri"`
	IntrospectionEndpoint    string           `json:"introspection_endpoint"`
	RevocationEndpoint       string           `json:"revocation_endpoint"`
	ResponseTypes            []string         `json:"response_types_supported"`
	GrantTypes               []core.GrantType `json:"grant_types_supported"`
	AuthMethods              []string         `json:"token_endpoint_auth_methods_supported"`
	IntrospectionAuthMethods []string         `json:"introspection_endpoint_auth_methods_supported"`
	RevocationAuthMethods    []string         `json:"revocation_endpoint_auth_methods_supported"`
	CertificateBound         bool             `json:"tls_client_certificate_bound_access_tokens"`
	DPoPAlgorithms           []string         `json:"dpop_signing_alg_values_supported"`
}

func (e *endpoints) serveMetadata(w http.ResponseWriter, _ *http.Request) error {
	secrets := []string{"client_secret_basic", "client_secret_post"}
	methods := secrets
	if !e.Guard.config.NoCertificates {
		methods = slices.Concat(secrets, []string{string(core.TLSClientAuth), string(core.SelfSignedTLSClientAuth)})
	}
	writeJSON(w, http.StatusOK, serverMetadata{
		Issuer:                   e.IssuerURL,
		TokenEndpoint:            e.urlOf("/token"),
		JWKSURI:                  e.urlOf("/jwks"),
		IntrospectionEndpoint:    e.urlOf("/introspect"),
		RevocationEndpoint:       e.urlOf("/revoke"),
		ResponseTypes:            []string{},
		GrantTypes:               e.GrantTypes,
		AuthMethods:              methods,
		IntrospectionAuthMethods: secrets,
		RevocationAuthMethods:    methods,
		CertificateBound:         !e.Guard.config.NoCertificates,
		DPoPAlgorithms:           jwt.DPoPAlgorithms(),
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
