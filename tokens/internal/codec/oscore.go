package codec

import (
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// InputMaterial is OSCORE input material (RFC 9203 §3.2.1), read from JSON or from CBOR.
type InputMaterial struct {
	// IDContext is nil if it is absent.
	ID, Secret, Salt, IDContext []byte
	// Version, HKDF and AEAD are written as in JSON, and are empty if absent.
	Version, HKDF, AEAD string
}

// Fill checks the material and puts it into a confirmation.
func (m *InputMaterial) Fill(into *core.Confirmation) (err error) {
	hasEmptyContext := m.IDContext != nil && len(m.IDContext) == 0
	if len(m.ID) == 0 || hasEmptyContext {
		return errors.New("osc needs an id, and its contextId must not be empty")
	}
	isVersion1 := m.Version == "" || m.Version == "1"
	hasDefaultHKDF := slices.Contains([]string{"", "5", `"HMAC 256/256"`}, m.HKDF)
	hasDefaultAEAD := slices.Contains([]string{"", "10", `"AES-CCM-16-64-128"`}, m.AEAD)
	if !isVersion1 || !hasDefaultHKDF || !hasDefaultAEAD {
		return errors.New("osc must be for OSCORE version 1, with HKDF SHA-256 and AES-CCM-16-64-128")
	}
	into.Salt = string(m.Salt)
	into.IDContext = string(m.IDContext)
	into.Key, err = core.NewSecretKey(string(m.ID), core.MasterSecret, m.Secret)
	return err
}
