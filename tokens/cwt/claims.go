package cwt

import (
	"cmp"
	"fmt"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// issuedClaims has no iss: the key tells the resource server who the issuer is
// (RFC 9200 §5.10.1.1), and small DTLS stacks take a PSK identity of at most 128 bytes.
type issuedClaims struct {
	Subject      string          `cbor:"2,keyasint,omitempty"`
	Audience     audienceClaim   `cbor:"3,keyasint"`
	Expires      int64           `cbor:"4,keyasint,omitempty"`
	NotBefore    int64           `cbor:"5,keyasint,omitempty"`
	IssuedAt     int64           `cbor:"6,keyasint,omitempty"`
	ID           []byte          `cbor:"7,keyasint,omitempty"`
	Confirmation cbor.RawMessage `cbor:"8,keyasint,omitzero"`
	Scope        cbor.RawMessage `cbor:"9,keyasint,omitzero"`
	ClientNonce  []byte          `cbor:"39,keyasint,omitempty"`
	Lifetime     int64           `cbor:"40,keyasint,omitempty"`
}

type audienceClaim []string

func (a audienceClaim) MarshalCBOR() ([]byte, error) {
	if len(a) == 1 {
		return strictcbor.Marshal(a[0])
	}
	return strictcbor.Marshal([]string(a))
}

func newIssuedClaims(claims *core.Claims, wrapKey func([]byte) ([]byte, error)) (issued issuedClaims, err error) {
	issued = issuedClaims{
		Subject:     claims.Subject,
		Audience:    claims.Audience,
		Expires:     codec.Seconds(claims.Expires),
		NotBefore:   codec.Seconds(claims.NotBefore),
		IssuedAt:    codec.Seconds(claims.IssuedAt),
		ClientNonce: claims.ClientNonce,
		Lifetime:    int64(claims.Lifetime / time.Second),
	}
	if issued.ID, err = b64.Decode(claims.ID); err != nil {
		return issued, fmt.Errorf("the ID of a CWT must encode bytes, and is %w", err)
	}
	if issued.Scope, err = MarshalScope(claims.Scope); err != nil {
		return issued, err
	}
	if claims.Confirmation == (core.Confirmation{}) {
		return issued, nil
	}
	issued.Confirmation, err = encodeConfirmation(claims.Confirmation, wrapKey)
	return issued, err
}

func encodeClaims(claims *core.Claims, wrapKey func([]byte) ([]byte, error), integerKeys bool) ([]byte, error) {
	issued, err := newIssuedClaims(claims, wrapKey)
	if err != nil {
		return nil, err
	}
	if claims.Lifetime > 0 {
		issued.Expires = 0 // a server without a clock gets exi in place of exp
	}
	unregistered := newNamedClaims(claims, integerKeys)
	unregistered.FamilyID = claims.FamilyID
	if claims.ClientID != claims.Subject {
		unregistered.ClientID = claims.ClientID
	}
	if integerKeys {
		return strictcbor.Marshal(struct {
			issuedClaims
			numberedClaims
		}{issued, numberedClaims(unregistered)})
	}
	return strictcbor.Marshal(struct {
		issuedClaims
		namedClaims
	}{issued, unregistered})
}

// MarshalIntrospection writes an introspection response (RFC 9200 §5.9.2). Nil claims mean an inactive token.
// A symmetric key is not encrypted, so the response needs a protected channel.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func MarshalIntrospection(claims *core.Claims) (_ []byte, err error) {
	type active struct {
		Active bool `cbor:"10,keyasint"`
	}
	if claims == nil {
		return strictcbor.Marshal(active{})
	}
	response := struct {
		active
		issuedClaims
		namedClaims
		Issuer string `cbor:"1,keyasint"`
		Client string `cbor:"24,keyasint"`
	}{active: active{true}, namedClaims: newNamedClaims(claims, false), Issuer: claims.Issuer, Client: claims.ClientID}
	if response.issuedClaims, err = newIssuedClaims(claims, nil); err != nil {
		return nil, err
	}
	return strictcbor.Marshal(response)
}

// claimFields has the keys of RFC 8392 §4, RFC 8747 and RFC 9200 §8.14.
type claimFields struct {
	Issuer        strictcbor.Value `cbor:"1,keyasint"`
	Subject       strictcbor.Value `cbor:"2,keyasint"`
	Audience      strictcbor.Value `cbor:"3,keyasint"`
	Expires       strictcbor.Value `cbor:"4,keyasint"`
	NotBefore     strictcbor.Value `cbor:"5,keyasint"`
	IssuedAt      strictcbor.Value `cbor:"6,keyasint"`
	ID            strictcbor.Value `cbor:"7,keyasint"`
	Confirmation  strictcbor.Value `cbor:"8,keyasint"`
	Scope         strictcbor.Value `cbor:"9,keyasint"`
	ClientNonce   strictcbor.Value `cbor:"39,keyasint"`
	Lifetime      strictcbor.Value `cbor:"40,keyasint"`
	FamilyID      strictcbor.Value `cbor:"fam"`
	ClientID      strictcbor.Value `cbor:"client_id"`
	SubjectIssuer strictcbor.Value `cbor:"idp"`
	Actor         strictcbor.Value `cbor:"act"`
	MayAct        strictcbor.Value `cbor:"may_act"`
	Sources       strictcbor.Value `cbor:"src"`
	// The same six, as numberedClaims has them.
	NumberedFamilyID      strictcbor.Value `cbor:"-91701,keyasint"`
	NumberedClientID      strictcbor.Value `cbor:"-91702,keyasint"`
	NumberedSubjectIssuer strictcbor.Value `cbor:"-91703,keyasint"`
	NumberedActor         strictcbor.Value `cbor:"-91704,keyasint"`
	NumberedMayAct        strictcbor.Value `cbor:"-91705,keyasint"`
	NumberedSources       strictcbor.Value `cbor:"-91706,keyasint"`
}

// decodeClaims leaves cnf encoded, since decrypting it may need keys.
func decodeClaims(payload []byte) (claims core.Claims, confirmation strictcbor.Value, err error) {
	fields, err := strictcbor.Map[claimFields](payload)
	if err != nil {
		return claims, nil, fmt.Errorf("the claims: %w", err)
	}
	var read strictcbor.Reader
	fields.mergeNumbered(&read)
	claims = core.Claims{
		Issuer:      read.Text("iss", fields.Issuer),
		Subject:     read.Text("sub", fields.Subject),
		Audience:    readAudience(&read, fields.Audience),
		Expires:     readDate(&read, "exp", fields.Expires),
		NotBefore:   readDate(&read, "nbf", fields.NotBefore),
		IssuedAt:    readDate(&read, "iat", fields.IssuedAt),
		ID:          b64.Encode(read.SharedBytes("cti", fields.ID)),
		ClientNonce: read.Bytes("cnonce", fields.ClientNonce),
		FamilyID:    read.Text("fam", fields.FamilyID),
		Sources:     readSources(fields.Sources),
		Provenance:  readProvenance(&read, &fields),
	}
	claims.Lifetime, err = codec.Lifetime(read.Number("exi", fields.Lifetime))
	read.Fail(err)
	claims.ClientID = cmp.Or(read.Text("client_id", fields.ClientID), claims.Subject)
	claims.Scope, err = ParseScope(fields.Scope)
	read.Fail(err)
	return claims, fields.Confirmation, read.Err
}

func readAudience(read *strictcbor.Reader, value strictcbor.Value) (audience []string) {
	items, isArray := value.Array()
	if !isArray && value.Present() {
		return []string{read.Text("aud", value)}
	}
	for _, item := range items {
		audience = append(audience, read.Text("aud", item))
	}
	return audience
}

func readDate(read *strictcbor.Reader, name string, value strictcbor.Value) time.Time {
	if !value.Present() {
		return time.Time{}
	}
	date, err := codec.Date(name, read.Number(name, value))
	read.Fail(err)
	return date
}
