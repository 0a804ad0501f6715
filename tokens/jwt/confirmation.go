package jwt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// confirmationClaim is cnf (RFC 7800 §3, RFC 8705 §3.1, RFC 9449 §6.1, Jpop §4).
type confirmationClaim struct {
	JWK json.RawMessage `json:"jwk,omitempty"`
	JWE string          `json:"jwe,omitempty"`
	OSC json.RawMessage `json:"osc,omitempty"`
	JKU string          `json:"jku,omitempty"`
	KID string          `json:"kid,omitempty"`
	JKT string          `json:"jkt,omitempty"`
	X5T string          `json:"x5t#S256,omitempty"`
	DN  string          `json:"dn,omitempty"`
	CID string          `json:"cid,omitempty"`
	// CKT is only for the introspection of a CWT, which would else look unbound.
	CKT string `json:"ckt,omitempty"`
}

// confirmationInClear is for a protected channel: it shows a symmetric key.
func confirmationInClear(c core.Confirmation) (claim confirmationClaim, err error) {
	text := func(thumbprint *core.Thumbprint) string {
		if thumbprint == nil {
			return ""
		}
		return thumbprint.String()
	}
	claim = confirmationClaim{
		JKU: c.KeySetURL, KID: c.KeyID, DN: c.DistinguishedName, CID: c.ClientID,
		JKT: text(c.JWKThumbprint), X5T: text(c.CertificateThumbprint), CKT: text(c.COSEThumbprint),
	}
	if c.Key != nil && c.Key.Algorithm() == core.MasterSecret {
		claim.OSC, err = MarshalInputMaterial(c)
	} else if c.Key != nil {
		claim.JWK, err = MarshalKey(c.Key)
	}
	return claim, err
}

func encodeConfirmation(confirmation core.Confirmation, protection core.Protection) (confirmationClaim, error) {
	claim, err := confirmationInClear(confirmation)
	switch {
	case claim.CKT != "":
		err = errors.New("a JWT cannot carry ckt") // RFC 9679 §5.5
	case claim.OSC != nil && !protection.Nested:
		err = errors.New("a JWT with a master secret must be encrypted")
	case claim.JWK != nil && confirmation.Key.IsSecret():
		claim.JWE, err = encryptJWE(claim.JWK, jwkType, protection.Encryption)
		claim.JWK = nil
	}
	return claim, err
}

// ParseConfirmation reads a req_cnf or an rs_cnf, whose key must be a public one.
func ParseConfirmation(data []byte) (core.Confirmation, error) {
	object, err := strictjson.Parse(string(data))
	if err != nil {
		return core.Confirmation{}, err
	}
	return readConfirmation(object, false, nil)
}

func decodeConfirmation(ctx context.Context, object strictjson.Object, confidential bool, trust codec.Trust) (core.Confirmation, error) {
	var refusal error
	confirmation, err := readConfirmation(object, confidential, func(jwe string) (jwk []byte, _ error) {
		jwk, _, refusal = decryptJWE(ctx, jwe, trust)
		return jwk, refusal
	})
	if err != nil && refusal == nil {
		refusal = codec.Malformed(fmt.Errorf("cnf: %w", err))
	}
	return confirmation, refusal
}

// readConfirmation ignores members that it does not know (RFC 7800 §3.1). It
// takes a symmetric key in clear only if nobody else has seen the object (§3.2).
func readConfirmation(object strictjson.Object, confidential bool, decrypt func(jwe string) ([]byte, error)) (core.Confirmation, error) {
	cnf := fields{object: object}
	confirmation := core.Confirmation{
		KeyID: cnf.text("kid"), KeySetURL: cnf.text("jku"), ClientID: cnf.text("cid"), DistinguishedName: cnf.text("dn"),
		// Jpop has spellings of its own.
		JWKThumbprint:         cnf.thumbprint("jkt", "jwkt#s256", "jwkt#S256"),
		CertificateThumbprint: cnf.thumbprint("x5t#S256", "x5t#s256"),
	}
	if confidential {
		confirmation.COSEThumbprint = cnf.thumbprint("ckt")
	}
	var err error
	switch jwk := cnf.nested("jwk"); {
	case cnf.has("jwk") && cnf.has("jwe"), cnf.has("osc") && (cnf.has("jwk") || cnf.has("jwe")):
		err = errors.New("it holds two keys")
	case cnf.has("osc") && !confidential:
		err = errors.New("it shows a master secret in clear")
	case cnf.has("osc"):
		var material core.Confirmation
		material, err = ParseInputMaterial([]byte(object.Get("osc")))
		confirmation.Key, confirmation.Salt, confirmation.IDContext = material.Key, material.Salt, material.IDContext
	case confidential && jwk.Get("k").Present():
		confirmation.Key, err = parseSecretJWK([]byte(object.Get("jwk")))
	case cnf.has("jwk"):
		confirmation.Key, err = parsePublicJWK(jwk, "")
	case cnf.has("jwe") && decrypt == nil:
		err = errors.New("jwe is not accepted here")
	case cnf.has("jwe"):
		var plain []byte
		if plain, err = decrypt(cnf.text("jwe")); err == nil {
			confirmation.Key, err = parseSecretJWK(plain)
		}
	}
	cnf.fail(err)
	cnf.fail(confirmation.Check())
	return confirmation, cnf.err
}

func parseSecretJWK(data []byte) (*core.Key, error) {
	key, err := parseStrictKey(data)
	if err == nil && !key.IsSecret() {
		return nil, errors.New("jwe must hold a symmetric key")
	}
	return key, err
}

// thumbprint reads a member that has several spellings, which must agree.
func (f *fields) thumbprint(spellings ...string) (found *core.Thumbprint) {
	for _, name := range spellings {
		if !f.has(name) {
			continue
		}
		thumbprint, err := codec.Thumbprint(name, f.bytes(name))
		if err == nil && found != nil && *found != *thumbprint {
			err = errors.New("it holds two keys")
		}
		f.fail(err)
		found = thumbprint
	}
	return found
}
