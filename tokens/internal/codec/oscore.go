package codec

import (
	"errors"
	"slices"

	"github.com/edgeauth/edgeauth/core"
)

// InputMaterial is that of RFC 9203 §3.2.1, in either encoding.
type InputMaterial struct {
	// IDContext is nil if it is absent.
	ID, Secret, Salt, IDContext []byte
	// Version, HKDF and AEAD are written as in JSON, and are empty if absent.
	Version, HKDF, AEAD string
}

// Fill checks the material and puts it into a confirmation.
func (m *InputMaterial) Fill(into *core.Confirmation) (err error) {
	switch {
	case len(m.ID) == 0 || m.IDContext != nil && len(m.IDContext) == 0:
		return errors.New("osc needs an id, and its contextId must not be empty")
	case m.Version != "" && m.Version != "1",
		!slices.Contains([]string{"", "5", `"HMAC 256/256"`}, m.HKDF),
		!slices.Contains([]string{"", "10", `"AES-CCM-16-64-128"`}, m.AEAD):
		return errors.New("osc must be for OSCORE version 1, with HKDF SHA-256 and AES-CCM-16-64-128")
	}
	into.Salt, into.IDContext = string(m.Salt), string(m.IDContext)
	into.Key, err = core.NewSecretKey(string(m.ID), core.MasterSecret, m.Secret)
	return err
}
