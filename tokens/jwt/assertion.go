package jwt

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

// Assertions is the core.AssertionReader of RFC 7523. The zero value is ready to use.
type Assertions struct{}

const maxAssertionBytes = 32 << 10

// Format implements core.AssertionReader.
func (Assertions) Format() core.AssertionFormat { return core.JWTAssertion }

// Read implements core.AssertionReader.
func (Assertions) Read(text string) (*core.SealedAssertion, error) {
	unverified, _, err := ReadSigned(text, nil)
	return unverified, err
}

// ReadSigned is like [Assertions.Read], for a JWT with more claims, such as a request object or a software statement.
// It also returns the payload, whose signature has not been verified. With a decryption key, it also accepts a JWE
// around the JWS.
//
// Deprecated: Exported only for edgeauth's own packages. It keeps working, but new code should not need it.
func ReadSigned(text string, decryption *core.Key) (_ *core.SealedAssertion, payload []byte, err error) {
	if len(text) > maxAssertionBytes {
		return nil, nil, fmt.Errorf("it has %d bytes, the limit is %d", len(text), maxAssertionBytes)
	}
	compact := []byte(text)
	if decryption != nil && strings.Count(text, ".") == 4 {
		if compact, err = decryptFor(decryption, text); err != nil {
			return nil, nil, err
		}
	}
	signed, err := parseJWS(compact)
	if err != nil {
		return nil, nil, err
	}
	object, err := signed.claims(new(room))
	if err != nil {
		return nil, nil, err
	}
	claims := fields{object: object}
	unverified := &core.SealedAssertion{Issuer: claims.text("iss"), Subject: claims.text("sub"), KeyID: signed.keyID}
	unverified.Open = func(key *core.Key) (*core.Assertion, error) {
		if key.Algorithm() != signed.algorithm || !key.Verify(signed.signed, signed.signature) {
			return nil, core.ErrOtherKey
		}
		return readAssertion(&signed, &fields{object: object})
	}
	return unverified, []byte(signed.payload), claims.err
}

func readAssertion(signed *jws, claims *fields) (*core.Assertion, error) {
	// Without jti, this hash identifies the assertion. It leaves out the signature, because anyone can turn a valid
	// ECDSA signature into a second one.
	hash := sha256.Sum256(signed.signed)
	provenance := claims.provenance()
	assertion := &core.Assertion{
		ID:        cmp.Or(claims.text("jti"), b64.Encode(hash[:])),
		Issuer:    claims.text("iss"),
		Subject:   claims.text("sub"),
		Type:      signed.normalType(),
		IssuedAt:  claims.date("iat"),
		NotBefore: claims.date("nbf"),
		Expires:   claims.date("exp"),
		Actors:    provenance.Actors,
		MayAct:    provenance.MayAct,
	}
	for _, claim := range claims.object {
		if claim.Value != "null" {
			assertion.ClaimNames = append(assertion.ClaimNames, claim.Name)
		}
	}
	if claims.has("aud") {
		assertion.Audiences = [][]string{claims.texts("aud")}
	}
	for _, name := range []string{"scp", "scope"} { // some issuers write scp; scope wins if both are present
		if claims.has(name) {
			assertion.Scope = append(core.Scope{}, core.Rights(claims.asScopeText(name, claims.object.Get(name)))...)
		}
	}
	var confirmationErr error
	if claims.has("cnf") {
		assertion.Confirmation, confirmationErr = readConfirmation(claims.nested("cnf"), false, nil)
	}
	claims.registeredKey(&assertion.Confirmation, claims.has("cnf"))
	return assertion, cmp.Or(claims.err, confirmationErr)
}
