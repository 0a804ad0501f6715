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
	// CKT is only for the introspection of a CWT, which would otherwise look unbound.
	CKT string `json:"ckt,omitempty"`
}

// plainConfirmation converts c without encrypting a symmetric key, so its result needs a protected channel.
func plainConfirmation(c core.Confirmation) (claim confirmationClaim, err error) {
	text := func(thumbprint *core.Thumbprint) string {
		if thumbprint == nil {
			return ""
		}
		return thumbprint.String()
	}
	claim = confirmationClaim{
		JKU: c.KeySetURL,
		KID: c.KeyID,
		DN:  c.DistinguishedName,
		CID: c.ClientID,
		JKT: text(c.JWKThumbprint),
		X5T: text(c.CertificateThumbprint),
		CKT: text(c.COSEThumbprint),
	}
	if c.Key != nil && c.Key.Algorithm() == core.MasterSecret {
		claim.OSC, err = MarshalInputMaterial(c)
	} else if c.Key != nil {
		claim.JWK, err = MarshalKey(c.Key)
	}
	return claim, err
}

// encodeConfirmation returns the cnf of an access token. A symmetric key is encrypted, and goes into jwe.
func encodeConfirmation(confirmation core.Confirmation, protection core.Protection) (confirmationClaim, error) {
	claim, err := plainConfirmation(confirmation)
	if err != nil {
		return confirmationClaim{}, err
	}
	if claim.CKT != "" {
		return confirmationClaim{}, errors.New("a JWT cannot carry ckt") // RFC 9679 §5.5
	}
	if claim.OSC != nil && !protection.Nested {
		return confirmationClaim{}, errors.New("a JWT with a master secret must be encrypted")
	}
	if claim.JWK == nil || !confirmation.Key.IsSecret() {
		return claim, nil
	}
	if claim.JWE, err = encryptJWE(claim.JWK, jwkType, protection.Encryption); err != nil {
		return confirmationClaim{}, err
	}
	claim.JWK = nil
	return claim, nil
}

// ParseConfirmation reads a req_cnf or an rs_cnf, whose key must be a public one.
func ParseConfirmation(data []byte) (core.Confirmation, error) {
	object, err := strictjson.Parse(string(data))
	if err != nil {
		return core.Confirmation{}, err
	}
	return readConfirmation(object, false, nil)
}

// decodeConfirmation reads the cnf of a verified token, and decrypts its jwe if it has one.
func decodeConfirmation(
	ctx context.Context, object strictjson.Object, confidential bool, trust codec.Trust,
) (core.Confirmation, error) {
	var decryptErr error
	confirmation, err := readConfirmation(object, confidential, func(jwe string) (jwk []byte, _ error) {
		jwk, _, decryptErr = decryptJWE(ctx, jwe, trust)
		return jwk, decryptErr
	})
	if decryptErr != nil {
		return core.Confirmation{}, decryptErr // it is a refusal already, with a reason of its own
	}
	if err != nil {
		return core.Confirmation{}, codec.Malformed(fmt.Errorf("cnf: %w", err))
	}
	return confirmation, nil
}

// readConfirmation reads a cnf, and ignores unknown members (RFC 7800 §3.1). It accepts an unencrypted symmetric key
// only if the object was confidential (§3.2). It refuses jwe if decrypt is nil.
func readConfirmation(
	object strictjson.Object, confidential bool, decrypt func(jwe string) ([]byte, error),
) (core.Confirmation, error) {
	var read fields // without the object, which could otherwise not stay on the caller's stack
	confirmation := core.Confirmation{
		KeyID:             read.asText("kid", object.Get("kid")),
		KeySetURL:         read.asText("jku", object.Get("jku")),
		ClientID:          read.asText("cid", object.Get("cid")),
		DistinguishedName: read.asText("dn", object.Get("dn")),
		// The Jpop draft spells these names differently.
		JWKThumbprint:         read.thumbprint(object, "jkt", "jwkt#s256", "jwkt#S256"),
		CertificateThumbprint: read.thumbprint(object, "x5t#S256", "x5t#s256"),
	}
	if confidential {
		confirmation.COSEThumbprint = read.thumbprint(object, "ckt")
	}
	read.fail(read.confirmationKey(object, &confirmation, confidential, decrypt))
	read.fail(confirmation.Check())
	return confirmation, read.err
}

// confirmationKey reads the member of cnf that holds the key itself, if there is one: osc, jwk or jwe.
func (f *fields) confirmationKey(
	cnf strictjson.Object, into *core.Confirmation, confidential bool, decrypt func(jwe string) ([]byte, error),
) (err error) {
	f.checkObject("jwk", cnf.Get("jwk"))
	jwk, _ := cnf.Get("jwk").Object()
	hasJWK, hasJWE, hasOSC := cnf.Get("jwk").Present(), cnf.Get("jwe").Present(), cnf.Get("osc").Present()
	switch {
	case hasJWK && hasJWE, hasOSC && (hasJWK || hasJWE):
		return errors.New("it holds two keys")
	case hasOSC && !confidential:
		return errors.New("it shows a master secret in clear")
	case hasOSC:
		material, err := ParseInputMaterial([]byte(cnf.Get("osc")))
		if err != nil {
			return err
		}
		into.Key = material.Key
		into.Salt = material.Salt
		into.IDContext = material.IDContext
		return nil
	case confidential && jwk.Get("k").Present():
		into.Key, err = parseSecretJWK([]byte(cnf.Get("jwk")))
		return err
	case hasJWK:
		into.Key, err = parsePublicJWK(jwk, "")
		return err
	case hasJWE && decrypt == nil:
		return errors.New("jwe is not accepted here")
	case hasJWE:
		plaintext, err := decrypt(f.asText("jwe", cnf.Get("jwe")))
		if err != nil {
			return err
		}
		into.Key, err = parseSecretJWK(plaintext)
		return err
	}
	return nil
}

func parseSecretJWK(data []byte) (*core.Key, error) {
	key, err := parseStrictKey(data)
	if err != nil {
		return nil, err
	}
	if !key.IsSecret() {
		return nil, errors.New("jwe must hold a symmetric key")
	}
	return key, nil
}

// thumbprint reads a member that has several spellings, which must agree.
func (f *fields) thumbprint(cnf strictjson.Object, spellings ...string) (found *core.Thumbprint) {
	for _, name := range spellings {
		value := cnf.Get(name)
		if !value.Present() {
			continue
		}
		var hash core.Thumbprint
		thumbprint, err := codec.Thumbprint(name, f.appendBytes(hash[:0], name, value))
		if err != nil {
			f.fail(err)
			return nil
		}
		if found != nil && *found != *thumbprint {
			f.fail(errors.New("it holds two keys"))
		}
		found = thumbprint
	}
	return found
}
