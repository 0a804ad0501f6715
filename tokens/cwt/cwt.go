// Package cwt encodes access tokens (RFC 8392, RFC 8747) and keys in CBOR and COSE.
package cwt

import (
	"cmp"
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

// isBinary looks for a tag or an array, neither of which can start ASCII text.
func isBinary(token []byte) bool {
	const array, tag = 4, 6
	return len(token) > 0 && (token[0]>>5 == array || token[0]>>5 == tag)
}

// Seal implements core.Codec. A token with a symmetric key is a COSE_Encrypt0
// (RFC 9202 §3.3.1). Its shape is that of RFC 9770 §3: both tags, and nothing unprotected.
func (Codec) Seal(_ context.Context, claims *core.Claims, protection core.Protection) ([]byte, error) {
	showsKey := claims.Confirmation.Key != nil && claims.Confirmation.Key.IsSecret()
	var wrap func([]byte) ([]byte, error)
	if showsKey && protection.WrapKey {
		showsKey, wrap = false, func(key []byte) ([]byte, error) { return encrypt0(key, protection.Encryption) }
	}
	message, err := encodeClaims(claims, wrap)
	if err == nil && (!showsKey || protection.Nested) {
		message, err = authenticate(message, protection.Signing)
	}
	if err == nil && (showsKey || protection.Nested) {
		message, err = encrypt0(message, protection.Encryption)
	}
	if err != nil {
		return nil, err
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
	var refusal error
	if err == nil && confirmation.Present() {
		claims.Confirmation, err = parseConfirmation(confirmation, opened.encrypted, func(message []byte) ([]byte, error) {
			var key layer
			if key, refusal = openLayer(ctx, message, nil, codec.Trust{Keys: keys, Issuer: opened.issuer}); !key.encrypted {
				return nil, errors.New("its Encrypted_COSE_Key is not encrypted")
			}
			return key.content, nil
		})
	}
	if err != nil {
		return nil, cmp.Or(refusal, error(codec.Malformed(err)))
	}
	return &core.Token{Format: core.CWT, Claims: claims, ProtectedBy: opened.issuer, Confidential: opened.encrypted}, nil
}

// openLayers follows RFC 8392 §7.2 through two layers at most, both of one issuer.
func openLayers(ctx context.Context, token []byte, keys core.KeySource) (layer, error) {
	outer, err := openLayer(ctx, token, nil, codec.Trust{Keys: keys})
	if _, _, nested := strictcbor.Value(outer.content).Tag(); err != nil || !nested {
		return outer, err
	}
	inner, err := openLayer(ctx, outer.content, nil, codec.Trust{Keys: keys, Issuer: outer.issuer})
	inner.encrypted = inner.encrypted || outer.encrypted
	return inner, err
}
