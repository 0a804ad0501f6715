package client

import (
	"bytes"
	"crypto/sha256"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/secret"
	"github.com/edgeauth/edgeauth/internal/wire/reqhash"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A Carrier is where a signed request travels (draft-ietf-oauth-signed-http-request §4).
type Carrier string

// The carriers.
const (
	InHeader Carrier = "header"
	InQuery  Carrier = "query"
	// InForm leaves the form's other parameters unsigned, which few resources accept.
	InForm Carrier = "form"
)

// presentPoP signs the request, and puts the signature where Config.Carrier says.
func (c *Client) presentPoP(a *attempt, token *Token, channel []byte) error {
	switch c.config.Carrier {
	case InForm:
		a.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	case InQuery: // a redirect may have kept the previous signature in the query
		_, a.URL.RawQuery = reqhash.TakeCarrier(a.URL.RawQuery)
	}
	proof := &core.PoPProof{
		Signature: core.Signature{Key: token.Key, Channel: channel},
		Token:     string(token.Value),
		ID:        secret.Text(12),
		IssuedAt:  c.config.Now(),
		Method:    a.method(),
		Host:      a.host(),
		Path:      a.path(),
		Query:     coverQuery(a.URL.RawQuery),
		Headers:   c.coverHeaders(a),
	}
	if c.config.Carrier != InForm {
		hash := sha256.Sum256(a.body)
		proof.BodyHash = hash[:]
	}
	signed, err := jwt.SignPoP(proof)
	if err != nil {
		return err
	}
	switch c.config.Carrier {
	case InQuery:
		a.URL.RawQuery = withSignedRequest(a.URL.RawQuery, signed)
	case InForm:
		setBody(a.Request, []byte(withSignedRequest(string(a.body), signed)))
	default:
		a.Header.Set("Authorization", "PoP "+signed)
	}
	return nil
}

// withSignedRequest appends a signed request to an encoded query or form.
func withSignedRequest(parameters, signed string) string {
	return strings.TrimPrefix(parameters+"&"+reqhash.Carrier+"="+signed, "&")
}

func coverQuery(query string) (covered core.Coverage) {
	for _, parameter := range reqhash.Split(query) {
		covered.Names = append(covered.Names, parameter.Name)
	}
	covered.Hash, _ = reqhash.Query(query, covered.Names)
	return covered
}

// coverHeaders covers Content-Type and Config.SignedHeaders. It lists a name once for each of its values.
func (c *Client) coverHeaders(a *attempt) (covered core.Coverage) {
	values := func(name string) []string {
		if name == "host" {
			return []string{a.host()}
		}
		return a.Header.Values(name)
	}
	for _, name := range slices.Concat([]string{"Content-Type"}, c.config.SignedHeaders) {
		name = strings.ToLower(name)
		if !slices.Contains(covered.Names, name) && name != "authorization" {
			covered.Names = append(covered.Names, slices.Repeat([]string{name}, len(values(name)))...)
		}
	}
	covered.Hash = reqhash.Headers(covered.Names, values, "\n")
	return covered
}

// setBody gives a request a body that can be read again.
func setBody(request *http.Request, body []byte) {
	request.Body = http.NoBody
	request.ContentLength = int64(len(body))
	request.GetBody = nil
	if len(body) > 0 {
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		request.Body, _ = request.GetBody()
	}
}
