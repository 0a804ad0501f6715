package ace

import (
	"errors"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// An Upload is the payload for /authz-info in the OSCORE profile (RFC 9203 §4.1).
// An update of access rights has only the token. An absent member is nil.
type Upload struct {
	Token       []byte `cbor:"1,keyasint"`
	Nonce       []byte `cbor:"40,keyasint,omitzero"`
	RecipientID []byte `cbor:"43,keyasint,omitzero"`
}

// ParseUpload decodes the payload for /authz-info. A payload that is not a CBOR map is the token itself.
func ParseUpload(payload []byte) (Upload, error) {
	if !strictcbor.Value(payload).IsMap() {
		return Upload{Token: payload}, nil
	}
	fields, err := strictcbor.Map[struct {
		Token       strictcbor.Value `cbor:"1,keyasint"`
		Nonce       strictcbor.Value `cbor:"40,keyasint"`
		RecipientID strictcbor.Value `cbor:"43,keyasint"`
	}](payload)
	read := strictcbor.Reader{Err: err}
	upload := Upload{
		Token:       read.Bytes("access_token", fields.Token),
		Nonce:       read.Bytes("nonce1", fields.Nonce),
		RecipientID: read.Bytes("ace_client_recipientid", fields.RecipientID),
	}
	if !fields.Token.Present() {
		read.Fail(errors.New("the map has no access_token"))
	}
	return upload, read.Err
}

// An UploadReceipt answers an Upload (RFC 9203 §4.2).
type UploadReceipt struct {
	Nonce       []byte `cbor:"42,keyasint"`
	RecipientID []byte `cbor:"44,keyasint"`
}

// MasterSalt joins the salt and the two nonces, each as a CBOR byte string (RFC 9203 §4.3).
// An absent salt counts as the empty string.
func MasterSalt(salt string, nonce1, nonce2 []byte) ([]byte, error) {
	var masterSalt []byte
	for _, part := range [][]byte{[]byte(salt), nonce1, nonce2} {
		encoded, err := strictcbor.Marshal(append([]byte{}, part...))
		if err != nil {
			return nil, err
		}
		masterSalt = append(masterSalt, encoded...)
	}
	return masterSalt, nil
}
