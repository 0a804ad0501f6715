package jwt

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/strictjson"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// confirmationClaim is cnf (RFC 7800 §3, RFC 9449 §6.1).
type confirmationClaim struct {
	JWK json.RawMessage `json:"jwk,omitempty"`
	JWE string          `json:"jwe,omitempty"`
	KID string          `json:"kid,omitempty"`
	JKT string          `json:"jkt,omitempty"`
}

func encodeConfirmation(confirmation core.Confirmation, encryption *core.Key) (confirmationClaim, error) {
	claim := confirmationClaim{KID: confirmation.KeyID}
	if confirmation.COSEThumbprint != nil {
		return claim, errors.New("a JWT cannot carry ckt") // RFC 9679 §5.5
	}
	if confirmation.JWKThumbprint != nil {
		claim.JKT = confirmation.JWKThumbprint.String()
	}
	if confirmation.Key == nil {
		return claim, nil
	}
	jwk, err := MarshalKey(confirmation.Key)
	if err != nil {
		return claim, err
	}
	if confirmation.Key.IsSecret() {
		claim.JWE, err = encryptJWE(jwk, "jwk+json", encryption) // RFC 7517 §7
	} else {
		claim.JWK = jwk
	}
	return claim, err
}

// decodeConfirmation ignores members that it does not know (RFC 7800 §3.1).
func decodeConfirmation(ctx context.Context, object strictjson.Object, trust codec.Trust) (core.Confirmation, error) {
	cnf := fields{object: object}
	confirmation := core.Confirmation{KeyID: cnf.text("kid")}
	var err error
	if cnf.has("jkt") {
		confirmation.JWKThumbprint, err = codec.Thumbprint("jkt", cnf.bytes("jkt"))
		cnf.fail(err)
	}
	switch {
	case cnf.has("jwk") && cnf.has("jwe"):
		cnf.fail(errors.New("it holds two keys"))
	case cnf.has("jwk"):
		confirmation.Key, err = parsePublicJWK(cnf.nested("jwk"), "")
		cnf.fail(err)
	case cnf.has("jwe"):
		jwk, err := decryptJWE(ctx, cnf.text("jwe"), trust)
		if err != nil {
			return confirmation, err
		}
		if confirmation.Key, err = ParseKey(jwk); err == nil && !confirmation.Key.IsSecret() {
			err = errors.New("jwe must hold a symmetric key")
		}
		cnf.fail(err)
	case confirmation == core.Confirmation{}:
		cnf.fail(errors.New("it has no member that this server understands"))
	}
	if cnf.err != nil {
		return confirmation, codec.Malformed(fmt.Errorf("cnf: %w", cnf.err))
	}
	return confirmation, nil
}
