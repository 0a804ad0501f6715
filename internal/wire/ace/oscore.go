package ace

import (
	"errors"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

// An Upload is the payload for /authz-info in the OSCORE profile (RFC 9203 §4.1).
// An update of rights has only the token. An absent member is nil.
type Upload struct {
	Token       []byte `cbor:"1,keyasint"`
	Nonce       []byte `cbor:"40,keyasint,omitzero"`
	RecipientID []byte `cbor:"43,keyasint,omitzero"`
}

// ParseUpload takes anything but a map for a bare token.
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
	upload := Upload{read.Bytes("access_token", fields.Token), read.Bytes("nonce1", fields.Nonce), read.Bytes("ace_client_recipientid", fields.RecipientID)}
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

// MasterSalt follows RFC 9203 §4.3. An absent salt counts as the empty string.
func MasterSalt(salt string, nonce1, nonce2 []byte) (masterSalt []byte, _ error) {
	for _, part := range [][]byte{[]byte(salt), nonce1, nonce2} {
		encoded, err := strictcbor.Marshal(append([]byte{}, part...))
		if err != nil {
			return nil, err
		}
		masterSalt = append(masterSalt, encoded...)
	}
	return masterSalt, nil
}
