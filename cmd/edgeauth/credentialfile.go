package main

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/internal/wire/strictcbor"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
)

// A resourceFile is what a resource server gets beside its account.
type resourceFile struct {
	edgeauth.ResourceCredentials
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

// encodeCredentials takes a nil resource for a client.
func encodeCredentials(format string, account edgeauth.Credentials, resource *resourceFile) ([]byte, error) {
	if format == "json" {
		data, err := json.Marshal(account)
		if resource != nil {
			data, err = json.Marshal(resource)
		}
		return append(data, '\n'), err
	}
	psk, err := hex.DecodeString(account.PSKHex)
	all := firmwareCredentials{ClientID: account.ClientID, ClientSecret: account.ClientSecret, PSKIdentity: account.PSKIdentity, PSK: psk}
	header := cHeader("/* Credentials from edgeauth. Keep this file secret. */\n#ifndef EDGEAUTH_CREDENTIALS_H\n#define EDGEAUTH_CREDENTIALS_H\n\n")
	if account.ClientID != "" {
		header.text("CLIENT_ID", all.ClientID)
		header.text("CLIENT_SECRET", all.ClientSecret)
		header.text("PSK_IDENTITY", all.PSKIdentity)
		header.bytes("PSK", psk)
	}
	if resource != nil {
		all.Audience, all.Issuer = resource.Audience, resource.Issuer
		header.text("AUDIENCE", all.Audience)
		header.text("ISSUER", all.Issuer)
		var faults [3]error
		all.Key, faults[0] = header.key("KEY", resource.Key)
		all.MACKey, faults[1] = header.key("MAC_KEY", resource.MACKey)
		all.IssuerKey, faults[2] = header.key("ISSUER_KEY", resource.IssuerKey)
		err = errors.Join(err, errors.Join(faults[:]...))
	}
	if err != nil || format == "c" {
		return append(header, "\n#endif\n"...), err
	}
	return strictcbor.Marshal(all)
}

// A cHeader holds macros, so that a file which uses only some gets no warning. Nothing of the user's goes into a name or a comment.
type cHeader []byte

// text escapes in octal, which ends after three digits. That covers trigraphs and comment marks too.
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

func (h *cHeader) bytes(name string, value []byte) {
	*h = fmt.Appendf(*h, "#define EDGEAUTH_%s_SIZE %d\n#define EDGEAUTH_%[1]s {%[3]s}\n", name, len(value), strings.ReplaceAll(fmt.Sprintf("%# x", value), " ", ", "))
}

// key writes a symmetric key's bytes, or a public key's COSE_Key, and returns the COSE_Key.
func (h *cHeader) key(name string, jwk []byte) ([]byte, error) {
	if jwk == nil {
		return nil, nil
	}
	key, err := jwt.ParseKey(jwk)
	if err != nil {
		return nil, err
	}
	encoded, err := cwt.MarshalKey(key)
	h.text(name+"_ID", key.ID())
	if key.IsSecret() {
		h.bytes(name, key.Secret())
	} else {
		h.bytes(name, encoded)
	}
	return encoded, err
}
