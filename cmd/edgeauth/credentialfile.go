package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A resourceFile is the credentials file of a resource server.
type resourceFile struct {
	admin.ResourceCredentials
	Issuer string `json:"issuer"`
	// IssuerKey is the public JWK that signs its tokens, unless they use HS256.
	IssuerKey json.RawMessage `json:"issuer_key,omitempty"`
}

// firmwareCredentials have bytes where JSON has hex, and COSE_Keys for JWKs.
type firmwareCredentials struct {
	ClientID     string          `cbor:"client_id,omitempty"`
	ClientSecret string          `cbor:"client_secret,omitempty"`
	PSKIdentity  string          `cbor:"psk_identity,omitempty"`
	PSK          []byte          `cbor:"psk,omitempty"`
	Audience     string          `cbor:"audience,omitempty"`
	Issuer       string          `cbor:"issuer,omitempty"`
	Key          cbor.RawMessage `cbor:"key,omitzero"`
	MACKey       cbor.RawMessage `cbor:"mac_key,omitzero"`
	IssuerKey    cbor.RawMessage `cbor:"issuer_key,omitzero"`
}

// encodeCredentials returns a credentials file in the format "json", "cbor" or "c". For a client, resource is nil.
func encodeCredentials(format string, account admin.Credentials, resource *resourceFile) ([]byte, error) {
	if format == "json" {
		if resource != nil {
			return jsonLine(resource)
		}
		return jsonLine(account)
	}
	credentials, err := newFirmwareCredentials(account, resource)
	if err != nil {
		return nil, err
	}
	if format == "c" {
		return encodeCHeader(credentials, resource)
	}
	return strictcbor.Marshal(credentials)
}

func jsonLine(value any) ([]byte, error) {
	data, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return append(data, '\n'), nil
}

func newFirmwareCredentials(account admin.Credentials, resource *resourceFile) (*firmwareCredentials, error) {
	psk, err := hex.DecodeString(account.PSKHex)
	if err != nil {
		return nil, err
	}
	credentials := &firmwareCredentials{
		ClientID:     account.ClientID,
		ClientSecret: account.ClientSecret,
		PSKIdentity:  account.PSKIdentity,
		PSK:          psk,
	}
	if resource == nil {
		return credentials, nil
	}
	credentials.Audience = resource.Audience
	credentials.Issuer = resource.Issuer
	if credentials.Key, err = jwkToCOSE(resource.Key); err != nil {
		return nil, err
	}
	if credentials.MACKey, err = jwkToCOSE(resource.MACKey); err != nil {
		return nil, err
	}
	if credentials.IssuerKey, err = jwkToCOSE(resource.IssuerKey); err != nil {
		return nil, err
	}
	return credentials, nil
}

// jwkToCOSE converts a JWK to a COSE_Key. It returns nil for nil.
func jwkToCOSE(jwk []byte) ([]byte, error) {
	if jwk == nil {
		return nil, nil
	}
	key, err := jwt.ParseKey(jwk)
	if err != nil {
		return nil, err
	}
	return cwt.MarshalKey(key)
}

const cHeaderStart = `/* Credentials from edgeauth. Keep this file secret. */
#ifndef EDGEAUTH_CREDENTIALS_H
#define EDGEAUTH_CREDENTIALS_H

`

func encodeCHeader(credentials *firmwareCredentials, resource *resourceFile) ([]byte, error) {
	header := cHeader(cHeaderStart)
	if credentials.ClientID != "" {
		header.text("CLIENT_ID", credentials.ClientID)
		header.text("CLIENT_SECRET", credentials.ClientSecret)
		header.text("PSK_IDENTITY", credentials.PSKIdentity)
		header.bytes("PSK", credentials.PSK)
	}
	if resource != nil {
		header.text("AUDIENCE", credentials.Audience)
		header.text("ISSUER", credentials.Issuer)
		err := errors.Join(
			header.key("KEY", resource.Key, credentials.Key),
			header.key("MAC_KEY", resource.MACKey, credentials.MACKey),
			header.key("ISSUER_KEY", resource.IssuerKey, credentials.IssuerKey),
		)
		if err != nil {
			return nil, err
		}
	}
	return append(header, "\n#endif\n"...), nil
}

// A cHeader is the text of a C header. It defines macros, because unused variables would cause compiler warnings.
// Text from the user goes only into string literals, never into a name or a comment.
type cHeader []byte

// text defines a string. It escapes in octal, because an octal escape ends after three digits and a hex escape does
// not. The characters of trigraphs and comment marks are escaped too.
func (h *cHeader) text(name, value string) {
	*h = fmt.Appendf(*h, `#define EDGEAUTH_%s "`, name)
	for _, b := range []byte(value) {
		if isPlain(b) || b == ':' || b == '/' {
			*h = append(*h, b)
		} else {
			*h = fmt.Appendf(*h, `\%03o`, b)
		}
	}
	*h = append(*h, "\"\n"...)
}

// bytes defines an array's initializer and its size.
func (h *cHeader) bytes(name string, value []byte) {
	elements := strings.ReplaceAll(fmt.Sprintf("%# x", value), " ", ", ")
	*h = fmt.Appendf(*h, "#define EDGEAUTH_%s_SIZE %d\n", name, len(value))
	*h = fmt.Appendf(*h, "#define EDGEAUTH_%s {%s}\n", name, elements)
}

// key defines a key's ID and its value: the raw bytes of a symmetric key, or the COSE_Key of a public key.
func (h *cHeader) key(name string, jwk, coseKey []byte) error {
	if jwk == nil {
		return nil
	}
	key, err := jwt.ParseKey(jwk)
	if err != nil {
		return err
	}
	h.text(name+"_ID", key.ID())
	if key.IsSecret() {
		h.bytes(name, key.Secret())
	} else {
		h.bytes(name, coseKey)
	}
	return nil
}
