package ace

import (
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// GrantParameters are the parameters of the grants other than client_credentials.
type GrantParameters struct {
	Code, RedirectURI, Verifier, RefreshToken, DeviceCode, Assertion string
	Subject, SubjectType, Actor, ActorType, RequestedType            string
}

// readGrantParameters reads parameters that may each be text or bytes.
// Those without a number in RFC 9200 §5.8.5 have their name as their key.
func readGrantParameters(read *strictcbor.Reader, data []byte) GrantParameters {
	fields, err := strictcbor.Map[struct {
		RedirectURI   strictcbor.Value `cbor:"27,keyasint"`
		Code          strictcbor.Value `cbor:"29,keyasint"`
		RefreshToken  strictcbor.Value `cbor:"37,keyasint"`
		Verifier      strictcbor.Value `cbor:"code_verifier"`
		DeviceCode    strictcbor.Value `cbor:"device_code"`
		Assertion     strictcbor.Value `cbor:"assertion"`
		Subject       strictcbor.Value `cbor:"subject_token"`
		SubjectType   strictcbor.Value `cbor:"subject_token_type"`
		Actor         strictcbor.Value `cbor:"actor_token"`
		ActorType     strictcbor.Value `cbor:"actor_token_type"`
		RequestedType strictcbor.Value `cbor:"requested_token_type"`
	}](data)
	read.Fail(err)
	return GrantParameters{
		Code:          read.Name("code", fields.Code),
		RedirectURI:   read.Name("redirect_uri", fields.RedirectURI),
		Verifier:      read.Name("code_verifier", fields.Verifier),
		RefreshToken:  read.Name("refresh_token", fields.RefreshToken),
		DeviceCode:    read.Name("device_code", fields.DeviceCode),
		Assertion:     read.Name("assertion", fields.Assertion),
		Subject:       read.Name("subject_token", fields.Subject),
		SubjectType:   read.Name("subject_token_type", fields.SubjectType),
		Actor:         read.Name("actor_token", fields.Actor),
		ActorType:     read.Name("actor_token_type", fields.ActorType),
		RequestedType: read.Name("requested_token_type", fields.RequestedType),
	}
}
