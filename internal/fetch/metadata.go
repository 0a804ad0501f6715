package fetch

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// Metadata holds the members of a server's metadata that edgeauth uses. Each endpoint is an https URL, or empty.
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
	if err != nil {
		return false
	}
	return u.Scheme == "https" && u.Hostname() != ""
}

// Discover reads the metadata at location or, if that is empty, at the place of
// RFC 8414 §3.1 and then at that of OpenID Connect.
func Discover(ctx context.Context, transport http.RoundTripper, issuer, location string) (Metadata, error) {
	if location != "" {
		return fetchAt(ctx, transport, issuer, location)
	}
	u, err := url.Parse(issuer)
	if err != nil {
		return Metadata{}, err
	}
	origin := u.Scheme + "://" + u.Host
	path := strings.TrimRight(u.EscapedPath(), "/")
	metadata, err := fetchAt(ctx, transport, issuer, origin+"/.well-known/oauth-authorization-server"+path)
	if err == nil {
		return metadata, nil
	}
	metadata, fallbackErr := fetchAt(ctx, transport, issuer, origin+path+"/.well-known/openid-configuration")
	if fallbackErr == nil {
		return metadata, nil
	}
	// A server that has only the second document answers 404 for the first, which would hide the real cause.
	if _, isUnusable := errors.AsType[unusableError](fallbackErr); isUnusable {
		return Metadata{}, fallbackErr
	}
	return Metadata{}, err
}

// An unusableError says what is wrong with metadata that was found.
type unusableError struct{ error }

// check requires that the metadata names the issuer that was asked for (RFC 8414 §3.3), and that endpoints use https.
func (m *Metadata) check(issuer string) error {
	if m.Issuer != issuer && strings.TrimSuffix(m.Issuer, "/") == strings.TrimSuffix(issuer, "/") {
		return fmt.Errorf("the server calls itself %.200q, not %q; they differ only by a final slash, "+
			"so configure the server's spelling", m.Issuer, issuer)
	}
	if m.Issuer != issuer {
		return fmt.Errorf("the server calls itself %.200q, not %q", m.Issuer, issuer)
	}
	for _, endpoint := range []string{m.TokenEndpoint, m.KeySetURL, m.IntrospectionEndpoint, m.RevocationEndpoint} {
		if endpoint != "" && !IsHTTPS(endpoint) {
			return fmt.Errorf("the endpoint %.200q is not an https URL", endpoint)
		}
	}
	return nil
}

func fetchAt(ctx context.Context, transport http.RoundTripper, issuer, location string) (Metadata, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, location, nil)
	if err != nil {
		return Metadata{}, err
	}
	body, err := Read(transport, request, 256<<10)
	if err != nil {
		return Metadata{}, err
	}
	var metadata Metadata
	members, err := strictjson.Parse(string(body))
	if err != nil || json.Unmarshal(body, &metadata) != nil {
		return Metadata{}, fmt.Errorf("%s did not answer with the expected JSON", location)
	}
	metadata.Issuer, _ = members.Get("issuer").Text() // encoding/json would take ISSUER too
	if err := metadata.check(issuer); err != nil {
		return Metadata{}, unusableError{err}
	}
	return metadata, nil
}
