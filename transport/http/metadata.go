package http

import (
	"net/http"
	"slices"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// serverMetadata follows RFC 8414 §2.
type serverMetadata struct {
	Issuer                   string            `json:"issuer"`
	TokenEndpoint            string            `json:"token_endpoint"`
	JWKSURI                  string            `json:"jwks_uri"`
	IntrospectionEndpoint    string            `json:"introspection_endpoint"`
	RevocationEndpoint       string            `json:"revocation_endpoint"`
	ResponseTypes            []string          `json:"response_types_supported"`
	GrantTypes               []core.GrantType  `json:"grant_types_supported"`
	AuthMethods              []core.AuthMethod `json:"token_endpoint_auth_methods_supported"`
	IntrospectionAuthMethods []core.AuthMethod `json:"introspection_endpoint_auth_methods_supported"`
	RevocationAuthMethods    []core.AuthMethod `json:"revocation_endpoint_auth_methods_supported"`
	issuerProofMetadata
	AuthAlgorithms           []string `json:"token_endpoint_auth_signing_alg_values_supported,omitempty"`
	RevocationAuthAlgorithms []string `json:"revocation_endpoint_auth_signing_alg_values_supported,omitempty"`
	RegistrationEndpoint     string   `json:"registration_endpoint,omitempty"`
	ResourceKeysEndpoint     string   `json:"edgeauth_resource_keys_endpoint,omitempty"`
	*authorizationMetadata
}

// authorizationMetadata follows RFC 8414 §2, 8628 §4, 9101 §4, 9126 §5 and 9207 §3.
type authorizationMetadata struct {
	AuthorizationEndpoint string           `json:"authorization_endpoint"`
	PushEndpoint          string           `json:"pushed_authorization_request_endpoint"`
	DeviceEndpoint        string           `json:"device_authorization_endpoint"`
	ResponseModes         []string         `json:"response_modes_supported"`
	ChallengeMethods      []string         `json:"code_challenge_methods_supported"`
	SendsIssuer           bool             `json:"authorization_response_iss_parameter_supported"`
	ByValue               bool             `json:"request_parameter_supported"`
	ByReference           bool             `json:"request_uri_parameter_supported"`
	SigningAlgorithms     []string         `json:"request_object_signing_alg_values_supported"`
	KeyAlgorithms         []core.Algorithm `json:"request_object_encryption_alg_values_supported,omitempty"`
	Ciphers               []string         `json:"request_object_encryption_enc_values_supported,omitempty"`
}

func (e *endpoints) serveMetadata(w http.ResponseWriter, _ *http.Request) error {
	secrets := []core.AuthMethod{core.SecretBasic, core.SecretPost}
	algorithms := append(jwt.DPoPAlgorithms(), string(core.HS256))
	metadata := serverMetadata{
		Issuer:                   e.IssuerURL,
		TokenEndpoint:            e.urlOf("/token"),
		JWKSURI:                  e.urlOf("/jwks"),
		IntrospectionEndpoint:    e.urlOf("/introspect"),
		RevocationEndpoint:       e.urlOf("/revoke"),
		ResponseTypes:            []string{},
		GrantTypes:               e.GrantTypes,
		AuthMethods:              slices.Clone(secrets),
		IntrospectionAuthMethods: secrets,
		issuerProofMetadata:      e.Guard.issuerProofMetadata(),
	}
	if slices.Contains(e.GrantTypes, core.JWTBearer) { // the issuer reads assertions
		metadata.AuthMethods = append(metadata.AuthMethods, core.SecretJWT, core.PrivateKeyJWT, core.SAMLAuth)
		metadata.AuthAlgorithms = algorithms
		metadata.RevocationAuthAlgorithms = algorithms
	}
	if !e.Guard.config.NoCertificates {
		metadata.AuthMethods = append(metadata.AuthMethods, core.TLSClientAuth, core.SelfSignedTLSClientAuth)
	}
	if e.Authorizer != nil {
		metadata.AuthMethods = append(metadata.AuthMethods, core.Public)
		metadata.ResponseTypes = (&core.Client{Grants: e.GrantTypes}).ResponseTypes()
		metadata.authorizationMetadata = e.describeAuthorization(algorithms)
	}
	if e.SharedKeys != nil {
		metadata.ResourceKeysEndpoint = e.urlOf(resourceKeysPath)
	}
	if e.Registrar != nil {
		metadata.RegistrationEndpoint = e.urlOf(registrationPath)
	}
	metadata.RevocationAuthMethods = metadata.AuthMethods
	writeJSON(w, http.StatusOK, metadata)
	return nil
}

func (e *endpoints) describeAuthorization(algorithms []string) *authorizationMetadata {
	metadata := &authorizationMetadata{
		AuthorizationEndpoint: e.urlOf("/authorize"),
		PushEndpoint:          e.urlOf("/par"),
		DeviceEndpoint:        e.urlOf("/device_authorization"),
		ResponseModes:         []string{"query"},
		ChallengeMethods:      []string{"S256"},
		SendsIssuer:           true,
		ByValue:               true,
		ByReference:           e.Fetch != nil,
		SigningAlgorithms:     algorithms,
	}
	if e.RequestKey != nil {
		metadata.KeyAlgorithms = []core.Algorithm{e.RequestKey.Algorithm()}
		metadata.Ciphers = []string{"A128GCM", "A256GCM", "A128CBC-HS256", "A256CBC-HS512"}
	}
	return metadata
}

func (e *endpoints) serveKeys(w http.ResponseWriter, _ *http.Request) error {
	keys, err := e.Keys()
	if err != nil {
		return err
	}
	if e.RequestKey != nil {
		keys = append(slices.Clip(keys), e.RequestKey)
	}
	set, err := jwt.MarshalKeySet(keys)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/jwk-set+json")
	w.Header().Set("Cache-Control", "max-age=60")
	_, _ = w.Write(set)
	return nil
}
