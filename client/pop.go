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

func (c *Client) presentPoP(a *attempt, token *Token, channel []byte) error {
	if c.config.Carrier == InForm {
		a.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	if c.config.Carrier == InQuery { // a redirect may have kept the last one
		_, a.URL.RawQuery = reqhash.TakeCarrier(a.URL.RawQuery)
	}
	proof := &core.PoPProof{
		Signature: core.Signature{Key: token.Key, Channel: channel},
		Token:     string(token.Value), ID: secret.Text(12), IssuedAt: c.config.Now(), Method: a.method(), Host: a.host(), Path: a.path(),
		Headers: c.coverHeaders(a),
	}
	for _, parameter := range reqhash.Split(a.URL.RawQuery) {
		proof.Query.Names = append(proof.Query.Names, parameter.Name)
	}
	proof.Query.Hash, _ = reqhash.Query(a.URL.RawQuery, proof.Query.Names)
	if hash := sha256.Sum256(a.body); c.config.Carrier != InForm {
		proof.BodyHash = hash[:]
	}
	signed, err := jwt.SignPoP(proof)
	carried := func(others string) string { return strings.TrimPrefix(others+"&"+reqhash.Carrier+"="+signed, "&") }
	switch c.config.Carrier {
	case InQuery:
		a.URL.RawQuery = carried(a.URL.RawQuery)
	case InForm:
		setBody(a.Request, []byte(carried(string(a.body))))
	default:
		a.Header.Set("Authorization", "PoP "+signed)
	}
	return err
}

func (c *Client) coverHeaders(a *attempt) (covered core.Coverage) {
	values := func(name string) []string {
		if name == "host" {
			return []string{a.host()}
		}
		return a.Header.Values(name)
	}
	for _, name := range slices.Concat([]string{"Content-Type"}, c.config.SignedHeaders) {
		if name = strings.ToLower(name); !slices.Contains(covered.Names, name) && name != "authorization" {
			covered.Names = append(covered.Names, slices.Repeat([]string{name}, len(values(name)))...)
		}
	}
	covered.Hash = reqhash.Headers(covered.Names, values, "\n")
	return covered
}

func setBody(request *http.Request, body []byte) {
	request.Body, request.ContentLength, request.GetBody = http.NoBody, int64(len(body)), nil
	if len(body) > 0 {
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		request.Body, _ = request.GetBody()
	}
}
