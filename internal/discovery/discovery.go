// Package discovery reads an authorization server's metadata (RFC 8414).
package discovery

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/internal/fetch"
	"github.com/edgeauth/edgeauth/internal/strictjson"
)

// Metadata holds what we use. Each endpoint is an https URL, or empty.
type Metadata struct {
	Issuer                string `json:"issuer"`
	TokenEndpoint         string `json:"token_endpoint"`
	KeySetURL             string `json:"jwks_uri"`
	IntrospectionEndpoint string `json:"introspection_endpoint"`
	RevocationEndpoint    string `json:"revocation_endpoint"`
	ResourceKeysEndpoint  string `json:"edgeauth_resource_keys_endpoint"`
	CertificateBound      bool   `json:"tls_client_certificate_bound_access_tokens"`
}

// IsHTTPS reports whether text is an https URL.
func IsHTTPS(text string) bool {
	u, err := url.Parse(text)
	return err == nil && u.Scheme == "https" && u.Hostname() != ""
}

// Fetch reads the metadata at location or, if that is empty, at the place of
// RFC 8414 §3.1 and then at that of OpenID Connect.
func Fetch(ctx context.Context, transport http.RoundTripper, issuer, location string) (Metadata, error) {
	if location != "" {
		return fetchAt(ctx, transport, issuer, location)
	}
	u, err := url.Parse(issuer)
	if err != nil {
		return Metadata{}, err
	}
	origin, path := u.Scheme+"://"+u.Host, strings.TrimRight(u.EscapedPath(), "/")
	metadata, err := fetchAt(ctx, transport, issuer, origin+"/.well-known/oauth-authorization-server"+path)
	if err != nil {
		if fallback, fallbackErr := fetchAt(ctx, transport, issuer, origin+path+"/.well-known/openid-configuration"); fallbackErr == nil {
			return fallback, nil
		}
	}
	return metadata, err
}

func fetchAt(ctx context.Context, transport http.RoundTripper, issuer, location string) (Metadata, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return Metadata{}, err
	}
	body, err := fetch.Read(transport, request, 256<<10)
	if err != nil {
		return Metadata{}, err
	}
	var metadata Metadata
	members, err := strictjson.Parse(string(body))
	if err != nil || json.Unmarshal(body, &metadata) != nil {
		return Metadata{}, fmt.Errorf("%s did not answer with the expected JSON", location)
	}
	if metadata.Issuer, _ = members.Get("issuer").Text(); metadata.Issuer != issuer { // §3.3; encoding/json would take ISSUER too
		return Metadata{}, fmt.Errorf("the server calls itself %.200q, not %q", metadata.Issuer, issuer)
	}
	for _, endpoint := range []string{metadata.TokenEndpoint, metadata.KeySetURL, metadata.IntrospectionEndpoint, metadata.RevocationEndpoint} {
		if endpoint != "" && !IsHTTPS(endpoint) {
			return Metadata{}, fmt.Errorf("the endpoint %.200q is not an https URL", endpoint)
		}
	}
	return metadata, nil
}
