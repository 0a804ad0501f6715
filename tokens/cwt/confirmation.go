package cwt

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
	"github.com/veraison/go-cose"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// MarshalConfirmation writes a cnf or req_cnf (RFC 8747 §3.1, RFC 9679 §5.6). A symmetric key is not encrypted, so the
// result needs a protected channel.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func MarshalConfirmation(confirmation core.Confirmation) ([]byte, error) {
	return encodeConfirmation(confirmation, nil)
}

// encodeConfirmation writes the key as an Encrypted_COSE_Key if wrapKey is set.
func encodeConfirmation(confirmation core.Confirmation, wrapKey func([]byte) ([]byte, error)) (_ []byte, err error) {
	needsJWT := confirmation.JWKThumbprint != nil || confirmation.KeySetURL != "" ||
		confirmation.ClientID != "" || confirmation.DistinguishedName != ""
	if needsJWT {
		return nil, errors.New("a CWT cannot carry jkt, jku, cid or dn")
	}
	members := struct {
		Key          cbor.RawMessage  `cbor:"1,keyasint,omitzero"`
		EncryptedKey cbor.RawMessage  `cbor:"2,keyasint,omitzero"`
		KeyID        []byte           `cbor:"3,keyasint,omitempty"`
		OSCORE       *inputMaterial   `cbor:"4,keyasint,omitempty"`
		Thumbprint   *core.Thumbprint `cbor:"5,keyasint,omitempty"`
		// RFC 8705's member has no number, so it keeps its name.
		Certificate *core.Thumbprint `cbor:"x5t#S256,omitempty"`
	}{
		KeyID:       []byte(confirmation.KeyID),
		Thumbprint:  confirmation.COSEThumbprint,
		Certificate: confirmation.CertificateThumbprint,
	}
	if key := confirmation.Key; key != nil && key.Algorithm() == core.MasterSecret {
		if wrapKey != nil {
			return nil, errors.New("input material for OSCORE cannot be encrypted by itself")
		}
		members.OSCORE = &inputMaterial{
			ID:        []byte(key.ID()),
			Secret:    key.Secret(),
			Salt:      []byte(confirmation.Salt),
			IDContext: []byte(confirmation.IDContext),
		}
	} else if key != nil {
		if members.Key, err = MarshalKey(confirmation.Key); err != nil {
			return nil, err
		}
	}
	if wrapKey != nil {
		tagged, err := wrapKey(members.Key)
		if err != nil {
			return nil, err
		}
		members.Key = nil
		members.EncryptedKey = tagged[1:] // untagged, as in RFC 8747 §3.3
	}
	return strictcbor.Marshal(members)
}

// ParseConfirmation reads what MarshalConfirmation writes. It ignores unknown
// members, but needs one that it knows.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ParseConfirmation(data []byte) (core.Confirmation, error) {
	return parseConfirmation(data, true, func([]byte) ([]byte, error) {
		return nil, errors.New("an Encrypted_COSE_Key is not accepted here")
	})
}

type confirmationFields struct {
	Key          strictcbor.Value `cbor:"1,keyasint"`
	EncryptedKey strictcbor.Value `cbor:"2,keyasint"`
	KeyID        strictcbor.Value `cbor:"3,keyasint"`
	OSCORE       strictcbor.Value `cbor:"4,keyasint"`
	Thumbprint   strictcbor.Value `cbor:"5,keyasint"`
	Certificate  strictcbor.Value `cbor:"x5t#S256"`
}

// parseConfirmation accepts an unencrypted symmetric key only if data was confidential (RFC 8747 §3.2).
func parseConfirmation(
	data []byte, confidential bool, decrypt func([]byte) ([]byte, error),
) (core.Confirmation, error) {
	fields, err := strictcbor.Map[confirmationFields](data)
	read := strictcbor.Reader{Err: err}
	confirmation := core.Confirmation{KeyID: read.Name("kid", fields.KeyID)}
	if fields.Thumbprint.Present() {
		confirmation.COSEThumbprint, err = codec.Thumbprint("ckt", read.Bytes("ckt", fields.Thumbprint))
		read.Fail(err)
	}
	if fields.Certificate.Present() {
		hash := read.Bytes("x5t#S256", fields.Certificate)
		confirmation.CertificateThumbprint, err = codec.Thumbprint("x5t#S256", hash)
		read.Fail(err)
	}
	hasBothForms := fields.Key.Present() && fields.EncryptedKey.Present()
	hasKeyAndOSCORE := fields.OSCORE.Present() && (fields.Key.Present() || fields.EncryptedKey.Present())
	switch {
	case hasBothForms || hasKeyAndOSCORE:
		read.Fail(errors.New("it holds two keys"))
	case fields.OSCORE.Present() && !confidential:
		read.Fail(errors.New("it shows a master secret in clear"))
	case fields.OSCORE.Present():
		read.Fail(readInputMaterial(fields.OSCORE, &confirmation))
	case fields.Key.Present():
		read.Fail(readConfirmationKey(fields.Key, &confirmation))
		if confirmation.Key != nil && confirmation.Key.IsSecret() && !confidential {
			read.Fail(errors.New("it shows a symmetric key in clear"))
		}
	case fields.EncryptedKey.Present():
		plaintext, err := decrypt(fields.EncryptedKey)
		read.Fail(err)
		read.Fail(readConfirmationKey(plaintext, &confirmation))
	}
	read.Fail(confirmation.Check())
	if read.Err != nil {
		return core.Confirmation{}, fmt.Errorf("cnf: %w", read.Err)
	}
	return confirmation, nil
}

func readConfirmationKey(data []byte, confirmation *core.Confirmation) error {
	fields, err := strictcbor.Map[keyFields](data)
	if err != nil {
		return fmt.Errorf("COSE_Key: %w", err)
	}
	// A symmetric key without k only names a key (RFC 9202, Figures 7 and 9).
	keyType, _ := fields.Type.Int()
	id, _ := fields.ID.Name()
	isSymmetric := cose.KeyType(keyType) == cose.KeyTypeSymmetric
	if isSymmetric && !fields.First.Present() && id != "" {
		confirmation.KeyID = id
		return nil
	}
	confirmation.Key, err = fields.key()
	return err
}
