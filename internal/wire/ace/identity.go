package ace

import (
	"errors"

	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
)

const symmetricKeyType = 4

// keyIdentity is a psk_identity that names the key of an uploaded token (RFC 9202, Figure 9).
type keyIdentity struct {
	Confirmation struct {
		Key struct {
			Type int64  `cbor:"1,keyasint"`
			ID   []byte `cbor:"2,keyasint"`
		} `cbor:"1,keyasint"`
	} `cbor:"8,keyasint"`
}

// KeyIdentity returns the psk_identity for a key ID.
func KeyIdentity(keyID string) ([]byte, error) {
	var identity keyIdentity
	identity.Confirmation.Key.Type = symmetricKeyType
	identity.Confirmation.Key.ID = []byte(keyID)
	return strictcbor.Marshal(identity)
}

// ParseKeyIdentity returns the key ID in a psk_identity. Besides the form of RFC 9202,
// it accepts the kid confirmation of RFC 8747 §3.4, which some clients send.
func ParseKeyIdentity(data []byte) (string, error) {
	identity, err := strictcbor.Map[struct {
		Confirmation struct {
			Key struct {
				ID strictcbor.Value `cbor:"2,keyasint"`
			} `cbor:"1,keyasint"`
			KeyID strictcbor.Value `cbor:"3,keyasint"`
		} `cbor:"8,keyasint"`
	}](data)
	if err != nil {
		return "", err
	}
	for _, value := range []strictcbor.Value{identity.Confirmation.Key.ID, identity.Confirmation.KeyID} {
		if id, _ := value.Name(); id != "" {
			return id, nil
		}
	}
	return "", errors.New("the identity has no cnf with a kid")
}
