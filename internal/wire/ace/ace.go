// Package ace holds the CBOR messages of ACE (RFC 9200, RFC 9201, RFC 9202, RFC 9203).
// Scopes, keys and confirmations stay encoded here.
package ace

import (
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// ContentFormat is application/ace+cbor.
const ContentFormat = 19

// TokenTypePoP abbreviates the token type pop (RFC 9200 §8.7).
const TokenTypePoP = 2

// A Registry maps names to the numbers that abbreviate them in CBOR. The number of a name is its index.
type Registry []string

// The registries of RFC 9200, Tables 3 and 4, and §8.8.
var (
	Errors = Registry{
		1: "invalid_request", 2: "invalid_client", 3: "invalid_grant", 4: "unauthorized_client",
		5: "unsupported_grant_type", 6: "invalid_scope", 7: "unsupported_pop_key", 8: "incompatible_ace_profiles",
	}
	GrantTypes = Registry{0: "password", 1: "authorization_code", 2: "client_credentials", 3: "refresh_token"}
	// Profiles must have every profile of package core. A test checks that.
	Profiles = Registry{1: "coap_dtls", 2: "coap_oscore"}
)

// Name returns the name of a number, or its digits if it has none.
func (r Registry) Name(number int64) string {
	if 0 <= number && number < int64(len(r)) && r[number] != "" {
		return r[number]
	}
	return fmt.Sprint(number)
}

// Number returns the abbreviation of a name, or zero if it has none.
func (r Registry) Number(name string) int64 { return int64(max(0, slices.Index(r, name))) }

// read returns the name for a field's value. It accepts a number, and also a name, as in the RFC's own figures.
func (r Registry) read(read *strictcbor.Reader, field string, value strictcbor.Value) string {
	if name, isText := value.Text(); isText || !value.Present() {
		return name
	}
	return r.Name(read.Int(field, value))
}

// A TokenRequest is the payload for /token (RFC 9200 §5.8.1). The fields without a CBOR key are only filled in by
// ParseTokenRequest. So a marshalled request has no grant_type, which means client_credentials.
type TokenRequest struct {
	Confirmation  cbor.RawMessage `cbor:"4,keyasint,omitzero"`
	Audience      string          `cbor:"5,keyasint,omitempty"`
	Scope         cbor.RawMessage `cbor:"9,keyasint,omitzero"`
	ClientID      string          `cbor:"24,keyasint,omitempty"`
	ProfileNumber int64           `cbor:"38,keyasint,omitempty"`
	ClientNonce   []byte          `cbor:"39,keyasint,omitempty"`
	ClientSecret  string          `cbor:"-"`
	Grant         string          `cbor:"-"`
	Profile       string          `cbor:"-"`
	Grants        GrantParameters `cbor:"-"`
}

// ParseTokenRequest decodes a token request. It ignores parameters that it does not know (RFC 6749 §3.2).
func ParseTokenRequest(data []byte) (TokenRequest, error) {
	fields, err := strictcbor.Map[struct {
		Confirmation strictcbor.Value `cbor:"4,keyasint"`
		Audience     strictcbor.Value `cbor:"5,keyasint"`
		Scope        strictcbor.Value `cbor:"9,keyasint"`
		ClientID     strictcbor.Value `cbor:"24,keyasint"`
		ClientSecret strictcbor.Value `cbor:"25,keyasint"`
		ClientNonce  strictcbor.Value `cbor:"39,keyasint"`
		Grant        strictcbor.Value `cbor:"33,keyasint"`
		Profile      strictcbor.Value `cbor:"38,keyasint"`
	}](data)
	read := strictcbor.Reader{Err: err}
	request := TokenRequest{
		Confirmation: cbor.RawMessage(fields.Confirmation),
		Audience:     read.Text("audience", fields.Audience),
		Scope:        cbor.RawMessage(fields.Scope),
		ClientSecret: read.Name("client_secret", fields.ClientSecret),
		ClientNonce:  read.Bytes("cnonce", fields.ClientNonce),
		ClientID:     read.Text("client_id", fields.ClientID),
		Grant:        "client_credentials",
	}
	if fields.Grant.Present() {
		request.Grant = GrantTypes.read(&read, "grant_type", fields.Grant)
	}
	// Null asks the AS to name the profile, which ours always does.
	if !fields.Profile.IsNull() {
		request.Profile = Profiles.read(&read, "ace_profile", fields.Profile)
	}
	request.Grants = readGrantParameters(&read, data)
	return request, read.Err
}

// A TokenResponse is the Access Information of RFC 9200 §5.8.2.
type TokenResponse struct {
	AccessToken  []byte          `cbor:"1,keyasint"`
	ExpiresIn    int64           `cbor:"2,keyasint"`
	Confirmation cbor.RawMessage `cbor:"8,keyasint,omitzero"`
	Scope        cbor.RawMessage `cbor:"9,keyasint,omitzero"`
	TokenType    int64           `cbor:"34,keyasint,omitempty"`
	RefreshToken []byte          `cbor:"37,keyasint,omitempty"`
	Profile      int64           `cbor:"38,keyasint,omitempty"`
	ResourceKey  cbor.RawMessage `cbor:"41,keyasint,omitzero"`
	IssuedType   string          `cbor:"issued_token_type,omitempty"`
}

// A Refusal is an error response (RFC 9200 §5.8.3), with AS Request Creation
// Hints (§5.3) if a resource server sends it.
type Refusal struct {
	AS          string          `cbor:"1,keyasint,omitempty"`
	Audience    string          `cbor:"5,keyasint,omitempty"`
	Scope       cbor.RawMessage `cbor:"9,keyasint,omitzero"`
	Error       int64           `cbor:"30,keyasint,omitempty"`
	Description string          `cbor:"31,keyasint,omitempty"`
	ClientNonce []byte          `cbor:"39,keyasint,omitempty"`
}
