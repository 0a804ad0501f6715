// Package cwt encodes access tokens (RFC 8392, RFC 8747) and keys in CBOR and COSE.
//
// Most programs need only [Codec], which they give to a verifier or an issuer, and [ParseKey] and [MarshalKey] to read
// and write a COSE_Key. The other functions encode parts of ACE messages for the transports and the client, and an
// embedder can ignore them.
package cwt

import (
	"context"
	"errors"
	"fmt"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
	"github.com/edgeauth/edgeauth/internal/wire/cosemsg"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/internal/codec"
)

// Codec is the core.Codec of CWT access tokens. It reads them as binary or as
// base64url, which is how they travel over HTTP. The zero value is ready to use.
type Codec struct{}

// Format implements core.Codec.
func (Codec) Format() core.Format { return core.CWT }

// Recognizes implements core.Codec.
func (Codec) Recognizes(token []byte) bool {
	if isBinary(token) {
		return true
	}
	start, err := b64.Decode(token[:min(len(token), 4)])
	return err == nil && isBinary(start)
}

// isBinary reports whether token starts with a CBOR tag or array. ASCII text never does.
func isBinary(token []byte) bool {
	const array, tag = 4, 6
	return len(token) > 0 && (token[0]>>5 == array || token[0]>>5 == tag)
}

// Seal implements core.Codec. A token with a symmetric key is a COSE_Encrypt0 (RFC 9202 §3.3.1), unless that key is
// encrypted by itself. The shape is that of RFC 9770 §3: both tags, unless protection leaves out the first, and no
// unprotected header.
func (Codec) Seal(_ context.Context, claims *core.Claims, protection core.Protection) ([]byte, error) {
	hasSecretKey := claims.Confirmation.Key != nil && claims.Confirmation.Key.IsSecret()
	var wrapKey func([]byte) ([]byte, error)
	if hasSecretKey && protection.WrapKey {
		wrapKey = func(key []byte) ([]byte, error) { return encrypt0(key, protection.Encryption) }
	}
	message, err := encodeClaims(claims, wrapKey, protection.IntegerClaims)
	if err != nil {
		return nil, err
	}
	claimsAreSecret := (hasSecretKey || protection.NamesSecretKey) && !protection.WrapKey
	if !claimsAreSecret || protection.Nested {
		if message, err = authenticate(message, protection.Signing); err != nil {
			return nil, err
		}
	}
	if claimsAreSecret || protection.Nested {
		if message, err = encrypt0(message, protection.Encryption); err != nil {
			return nil, err
		}
	}
	if protection.NoCWTTag {
		return message, nil
	}
	const tagInOneByte = 0xd8
	return append([]byte{tagInOneByte, cosemsg.CWTTag}, message...), nil
}

// Open implements core.Codec.
func (Codec) Open(ctx context.Context, token []byte, keys core.KeySource) (*core.Token, error) {
	if !isBinary(token) {
		var err error
		if token, err = b64.Decode(token); err != nil {
			return nil, codec.Malformed(fmt.Errorf("it is %w", err))
		}
	}
	opened, err := openLayers(ctx, token, keys)
	if err != nil {
		return nil, err
	}
	claims, confirmation, err := decodeClaims(opened.content)
	if err != nil {
		return nil, codec.Malformed(err)
	}
	if confirmation.Present() {
		trust := codec.Trust{Keys: keys, Issuer: opened.issuer}
		if claims.Confirmation, err = openConfirmation(ctx, confirmation, opened.encrypted, trust); err != nil {
			return nil, err
		}
	}
	return &core.Token{
		Format:       core.CWT,
		Claims:       claims,
		ProtectedBy:  opened.issuer,
		Confidential: opened.encrypted,
	}, nil
}

// openConfirmation reads the cnf of a verified token, and decrypts its Encrypted_COSE_Key if it has one.
func openConfirmation(
	ctx context.Context, data []byte, confidential bool, trust codec.Trust,
) (core.Confirmation, error) {
	var decryptErr error
	confirmation, err := parseConfirmation(data, confidential, func(message []byte) ([]byte, error) {
		var key layer
		key, decryptErr = openLayer(ctx, message, nil, trust)
		if decryptErr != nil {
			return nil, decryptErr
		}
		if !key.encrypted {
			return nil, errors.New("its Encrypted_COSE_Key is not encrypted")
		}
		return key.content, nil
	})
	if decryptErr != nil {
		return core.Confirmation{}, decryptErr // it is a refusal already, with a reason of its own
	}
	if err != nil {
		return core.Confirmation{}, codec.Malformed(err)
	}
	return confirmation, nil
}

// openLayers verifies or decrypts at most two layers (RFC 8392 §7.2), which must come from the same issuer.
func openLayers(ctx context.Context, token []byte, keys core.KeySource) (layer, error) {
	outer, err := openLayer(ctx, token, nil, codec.Trust{Keys: keys})
	if err != nil {
		return layer{}, err
	}
	if _, _, isNested := strictcbor.Value(outer.content).Tag(); !isNested {
		return outer, nil
	}
	inner, err := openLayer(ctx, outer.content, nil, codec.Trust{Keys: keys, Issuer: outer.issuer})
	if err != nil {
		return layer{}, err
	}
	inner.encrypted = inner.encrypted || outer.encrypted
	return inner, nil
}
